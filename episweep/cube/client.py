"""Finding the user's Dask client without the cost of importing dask.distributed."""

import sys
from typing import Any


def active_client() -> Any:
    """The default client, or None."""
    try:
        return sys.modules["distributed"].default_client() if "distributed" in sys.modules else None
    except ValueError:
        return None
