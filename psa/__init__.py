"""Private Set Alignment: secret shares of the inner join of two organisations' tables.

`__all__` is the whole public interface. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING

from psa.errors import Error, InputError, PeerError
from psa.version import VERSION

# A package's first import binds its name here, so that must come before the function of that name.
importlib.import_module("psa.query")

from psa.api import align, prepare, query, serve  # noqa: E402

if TYPE_CHECKING:
    from psa.roles.meter import Progress
    from psa.tables.reveal import reveal
    from psa.tables.shares import Shares
else:

    def __getattr__(name: str) -> object:
        """These are loaded on first use, so that a server never loads pyarrow."""
        homes = {"Progress": "roles.meter", "reveal": "tables.reveal", "Shares": "tables.shares"}
        if name not in homes:
            raise AttributeError(f"module 'psa' has no attribute '{name}'")
        return getattr(importlib.import_module(f"psa.{homes[name]}"), name)


__version__ = VERSION
__all__ = [
    "Error",
    "InputError",
    "PeerError",
    "Progress",
    "Shares",
    "align",
    "prepare",
    "query",
    "reveal",
    "serve",
]
