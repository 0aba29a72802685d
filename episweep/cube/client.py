"""Finding the user's Dask client without the cost of importing dask.distributed."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


def active_client() -> "Client | None":
    """The default client, or None."""
    try:
        return sys.modules["distributed"].default_client() if "distributed" in sys.modules else None
    except ValueError:
        return None
