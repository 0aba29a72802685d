"""Writing the files that users ask for, without losing any that they have."""

import contextlib
import errno
import os
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from episweep.errors import InputError, quoted

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
PAGE_SUFFIX = ".html"
TABLE_SUFFIXES = (".csv", ".nc")
# The suffix of a file that is still being written, here as in Zarr's own local store.
DRAFT = ".partial"

# What a disk answers if it has no way to sync a file or a folder.
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EBADF, errno.EACCES, errno.EPERM)


def probe(folder: Path) -> None:
    """Raise OSError unless a file can be made in a folder.

    `tempfile` will not do: on Windows it takes a refusal for a clash of names, and tries on and on.
    """
    file = folder / f".{uuid.uuid4().hex[:12]}{DRAFT}"
    file.touch(exist_ok=False)
    file.unlink()


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, would outlast a crash."""
    try:
        # Windows syncs only a file that is open for writing, and opens no folder.
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def require_writable(path: Path, shown: str) -> None:
    """Refuse a place where nothing can be made. Missing folders are made when they are needed."""
    try:
        # A folder that is there may be writable though its parent is not, as a container's volume.
        parents = (parent for parent in path.absolute().parents if parent.exists())
        probe(path if path.is_dir() else next(parents))  # is_dir raises for too long a name
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {shown}: {reason}. Choose another place.") from None


def output_path(
    given: str | os.PathLike[str], suffixes: Collection[str], overwrite: bool | None
) -> Path:
    """The path of a file that is about to be made, checked before any work is done."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"An output is given by its path, not by {quoted(given)}.")
    if "://" in str(given):
        raise InputError(f"Only a cube can be written to a URL. Give a local path for {given}.")
    path = Path(os.path.expanduser(given))  # noqa: PTH111
    if path.suffix.lower() not in suffixes:
        raise InputError(f"The name of {given} must end in one of: {', '.join(suffixes)}.")
    require_writable(path, str(given))
    if path.is_dir():
        raise InputError(f"{given} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{given} exists. Choose another name, or replace it with --overwrite.")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        sync(draft)
        draft.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(
            f"Cannot write {path}: {reason}. Free some space, or choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
