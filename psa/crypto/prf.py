"""A pseudorandom function of IDs: AES-128-CMAC (RFC 4493), over a whole column at once.

CMAC is a PRF on strings of any length, so no two IDs collide but by chance. It is not a hash:
whoever knows the key can build collisions, so the IDs must be fixed before the key is drawn.
"""

from psa.kernels.cmac import cmac

__all__ = ["cmac"]
