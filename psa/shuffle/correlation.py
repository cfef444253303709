"""The permutation correlation: random rows a, b, c and a random permutation with b + c = a[rho].

It is made before there is any data, and serves once: two tables masked with one `a` show their
difference.
"""

from dataclasses import dataclass

from psa.arrays import Indices, Words


@dataclass(frozen=True)
class SenderHalf:
    """Held by the party whose rows will be permuted."""

    a: Words
    b: Words


@dataclass(frozen=True)
class ReceiverHalf:
    """Held by the party that will choose their order."""

    rho: Indices
    c: Words
