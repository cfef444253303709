"""tno_join.py ROLE DATA PORT PORT PORT: one party of TNO's Paillier join, with 2048-bit keys."""

# mypy: disable-error-code="import-not-found"

import asyncio
import csv
import json
import sys
from pathlib import Path

import numpy as np
from tno.mpc.communication import Pool
from tno.mpc.encryption_schemes.paillier import Paillier
from tno.mpc.protocols.secure_inner_join import DatabaseOwner, Helper


async def main(role: str, data: str, *ports: str) -> None:
    pool = Pool()
    others = dict(zip(("server", "p1", "p2"), map(int, ports), strict=True))
    pool.add_http_server(others.pop(role), addr="127.0.0.1")
    for name, port in others.items():
        pool.add_http_client(name, "127.0.0.1", port)
    cast = {"identifier": role, "pool": pool, "data_parties": ("p1", "p2"), "helper": "server"}
    if role == "server":
        party = Helper(**cast)
        await party.run_protocol()
    else:
        header, *rows = csv.reader(Path(data).read_text().splitlines())
        party = DatabaseOwner(
            **cast,
            paillier_scheme=Paillier.from_security_parameter(key_length=2048, precision=0),
            identifiers=np.array([row[:1] for row in rows]),
            data=np.array([list(map(int, row[1:])) for row in rows], object),
            feature_names=tuple(header[1:]),
        )
        await party.run_protocol()
        columns = zip(party.feature_names, party.shares.T, strict=True)
        shares = {name: list(map(int, column)) for name, column in columns}
        Path(f"{role}.shares.json").write_text(json.dumps(shares))
        party.paillier_scheme.shut_down()
    party.shutdown_received_schemes()
    await pool.shutdown()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
