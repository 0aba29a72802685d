"""The version of episweep."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.2.0"


def release() -> str:
    """The version, with a digest that tells apart two checkouts that share its number."""
    return f"episweep {__version__} ({source_digest()})"


@functools.cache
def source_digest() -> str:
    """Differs between any two states of the package's source."""
    sources = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(
        "".join(path.read_text("utf-8") for path in sources).encode()
    ).hexdigest()[:8]
