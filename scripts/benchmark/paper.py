"""The paper's published figures: C++ on one thread of a 3.8 GHz Ryzen, by log2 of the rows.

Its megabytes are MiB. Its times for the whole of level 2 leave out the routing of the networks.
"""

MBITS = (10_000, 1_000, 500, 200)
LEVEL2_SECONDS = {16: (0.2, 0.9, 1.7, 4.1), 18: (0.9, 4.2, 7.8, 18.7), 20: (4.9, 19.2, 35.5, 84.8)}
LEVEL2_MIB = {16: 99.0, 18: 444.0, 20: 1968.0}

MATCHING = {
    12: (0.251, 0.13),
    14: (0.549, 0.50),
    16: (1.94, 2.00),
    18: (24.38, 8.00),
    20: (103.71, 32.00),
    22: (491.12, 128.00),
}
"""Milliseconds and MiB."""

OSN = {
    10: (0.8, 30.3, 0.47),
    12: (2.8, 32.9, 2.33),
    14: (7.1, 51.8, 10.38),
    16: (46.0, 150.1, 47.51),
    18: (469.1, 591.8, 214.01),
    20: (7876.3, 2501.4, 952.01),
}
"""Milliseconds offline (routing only), milliseconds online, and MiB."""
