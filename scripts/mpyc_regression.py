"""Fit a least-squares regression to PSA's shares in MPyC, opening only the coefficients.

Party 0 is P1, party 1 is P2, and party 2 is a helper with no data. See docs/mpc.md.

    python scripts/mpyc_regression.py p2.y p1.a p1.b -M3 -I0 --shares p1.shares.parquet
    python scripts/mpyc_regression.py p2.y p1.a p1.b -M3 -I1 --shares p2.shares.parquet
    python scripts/mpyc_regression.py p2.y p1.a p1.b -M3 -I2
"""

import argparse
import json
import secrets
import sys
from fractions import Fraction

import numpy as np
import pyarrow.parquet as pq
from mpyc import gmpy
from mpyc.runtime import mpc

import psa

OWNERS = [0, 1]
SHIFT = 2**62


def read_shares(path, names):
    """What all three parties may know of the columns, and this owner's words."""
    shares = psa.Shares.load(path)
    record = json.loads(pq.read_metadata(path).metadata[b"psa"])
    if record["settings"]["sharing"] != "add":
        raise ValueError("its shares are not additive")
    if shares.role != f"p{mpc.pid + 1}":
        raise ValueError("P1 must be party 0, and P2 party 1")
    columns = dict(zip(shares.columns, record["schemas"][0] + record["schemas"][1], strict=True))
    for name in names:
        if name not in columns or columns[name]["kind"] not in ("int", "decimal", "bool"):
            raise ValueError(f"it has no int, decimal or bool column {name}")
        if columns[name]["magnitude"] > 56:
            raise ValueError(f"{name} has more than 56 bits")
    presence = [f"{name}#present" for name in names if columns[name]["has_empty"]]
    words = np.column_stack([shares[name] for name in names + presence])
    facts = {
        "run": record["run"],
        "shape": words.shape,
        "scales": [columns[name]["scale"] for name in names],
        "bits": max(columns[name]["magnitude"] for name in names),
    }
    return facts, words


def to_field(secure, words):
    """Turn shares modulo 2^64 into MPyC's shares of the same signed integers.

    After the shift a value's top bit is 0, so its two shares carry past 2^64 just when the top
    bit of either is set. That costs one multiplication and no comparison.
    """
    if mpc.pid == 0:
        words = words + np.uint64(SHIFT)
    a, b = mpc.input(secure.array(words.astype(object)), senders=OWNERS)
    s, t = mpc.input(secure.array((words >> np.uint64(63)).astype(object)), senders=OWNERS)
    return a + b - (s + t - s * t) * 2**64 - SHIFT


def field_for(facts, unknowns):
    """Large enough to recover each coefficient, a ratio of two determinants (Hadamard's bound)."""
    entry_bits = 2 * facts["bits"] + facts["shape"][0].bit_length()
    determinant_bits = unknowns * (entry_bits + unknowns.bit_length())
    return mpc.SecFld(int(gmpy.next_prime(2 ** max(2 * determinant_bits + 2, 128))))


async def fit(facts, words):
    """The intercept and the slopes in stored units, as fractions; None if they are not unique."""
    unknowns = len(facts["scales"])
    secure = field_for(facts, unknowns)
    modulus = secure.field.modulus
    table = to_field(secure, words)

    ones = secure.array(np.ones((len(words), 1), dtype=object))
    complete = ones
    for column in range(unknowns, words.shape[1]):
        complete = complete * table[:, column : column + 1]
    features = np.hstack([ones, table[:, 1:unknowns]])
    equations = (features * complete).T @ np.hstack([features, table[:, :1]])

    # Mixing the normal equations by a secret random matrix keeps their solution and hides the rest.
    draws = [[secrets.randbelow(modulus) for _ in range(unknowns)] for _ in range(unknowns)]
    first, second = mpc.input(secure.array(np.array(draws, dtype=object)), senders=OWNERS)
    mixed = await mpc.output((first + second) @ equations, receivers=OWNERS)
    if mpc.pid not in OWNERS or not np.linalg.det(mixed[:, :-1]):
        return None
    solution = np.linalg.solve(mixed[:, :-1], mixed[:, -1:]).value.flat
    return [Fraction(*map(int, gmpy.ratrec(int(x) % modulus, modulus))) for x in solution]


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("target")
    parser.add_argument("features", nargs="+")
    parser.add_argument("--shares", help="this owner's share file")
    options = parser.parse_args()
    if len(mpc.parties) != 3 or mpc.threshold != 1:
        parser.error("run three parties with threshold 1: with two, MPyC hides nothing")
    if (mpc.pid in OWNERS) != bool(options.shares):
        parser.error("parties 0 and 1 give --shares, and party 2 does not")
    return [options.target, *options.features], options.shares


async def main():
    names, path = parse_options()
    facts = words = None
    if path:
        try:
            facts, words = read_shares(path, names)
        except (psa.Error, OSError, ValueError) as error:
            print(f"cannot use {path}: {error}", file=sys.stderr)

    # A party whose file is unusable still connects, so that the others do not wait for ever.
    async with mpc:
        first, second, helper = await mpc.transfer((names, facts))
        facts = first[1]
        if facts is None or first != second or helper[0] != first[0]:
            return "the parties must name the same columns, and hold the two files of one run"
        words = np.zeros(facts["shape"], np.uint64) if words is None else words
        fitted = await fit(facts, words) if len(words) else None
    if mpc.pid not in OWNERS:
        return None
    if fitted is None:
        return "no unique fit: too few complete rows, or one feature follows from the others"
    target_scale, *scales = facts["scales"]
    for name, scale, value in zip(["intercept", *names[1:]], [0, *scales], fitted, strict=True):
        print(f"{name},{float(value * 10**scale / 10**target_scale)}")
    return None


if __name__ == "__main__":
    sys.exit(mpc.run(main()))
