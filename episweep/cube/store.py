"""The place of a stored cube, on a disk or in an object store: its files and its lock."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NotRequired, TypedDict

import filelock
import fsspec

from episweep.cube.codecs import ArrayMetadata
from episweep.errors import InputError, quoted
from episweep.files import DRAFT, probe, sync

ROOT = "zarr.json"
# The attribute that a cube has until all its arrays are set up.
BEING_MADE = "episweep_being_made"
# The lock of a cube beside which no file can be made.
INNER_LOCK = ".lock"


class Consolidated(TypedDict):
    kind: str
    must_understand: bool
    metadata: dict[str, ArrayMetadata]


class Root(TypedDict):
    """The metadata of a Zarr 3 group."""

    zarr_format: int
    node_type: str
    attributes: dict[str, object]
    consolidated_metadata: NotRequired[Consolidated]


def arrays_of(root: Root | None) -> dict[str, ArrayMetadata]:
    """The metadata of each array that a group lists."""
    listed = root.get("consolidated_metadata") if root else None
    found = listed.get("metadata") if isinstance(listed, dict) else None
    if not isinstance(found, dict):
        return {}
    return {name: one for name, one in found.items() if isinstance(one, dict) and "shape" in one}


@dataclass(frozen=True)
class Store:
    """A place for a cube: an absolute path or an fsspec URL. `shown` is how the user wrote it."""

    url: str
    shown: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Store":
        shown = os.fspath(location) if isinstance(location, str | os.PathLike) else ""
        if not shown.strip() or "\0" in shown:
            raise InputError(f"A cube is given by its path or URL, not by {quoted(location)}.")
        text = shown.removeprefix("file://").removeprefix("local://")
        if "://" in text:
            return cls(text.rstrip("/"), shown)
        return cls(os.path.realpath(os.path.expanduser(text)), shown)  # noqa: PTH111

    def __reduce__(self) -> tuple[type["Store"], tuple[str, str]]:
        return Store, (self.url, self.shown)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def target(self) -> Path | str:
        """What xarray is given."""
        return Path(self.url) if self.is_local else self.url

    @cached_property
    def _files(self) -> tuple[fsspec.AbstractFileSystem, str]:
        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        try:
            files, path = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(f"Cannot use {self.shown}: {error}") from None
        return files, path.rstrip("/")

    @property
    def is_pattern(self) -> bool:
        """Whether fsspec would take the URL for a pattern, which could match other cubes."""
        return not self.is_local and _is_pattern(self._files[1])

    def is_file(self) -> bool:
        files, path = self._files
        return bool(files.isfile(path))

    def has(self, key: str) -> bool:
        files, path = self._files
        return bool(files.exists(f"{path}/{key}"))

    def entries(self) -> list[str]:
        """The names of the files and folders at the top."""
        files, path = self._files
        found = files.ls(path, detail=False) if files.exists(path) else []
        # An object store may list a marker for the folder itself.
        return [name for entry in found if (name := entry.removeprefix(path).strip("/"))]

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The size of every file, or of every file in one folder."""
        files, path = self._files
        found = files.find(f"{path}/{folder}".rstrip("/"), detail=True)
        return {name[len(path) + 1 :]: about["size"] for name, about in found.items()}

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """The content of some files, with None for each that is missing."""
        files, path = self._files
        paths = [f"{path}/{key}" for key in keys]
        if len(paths) > 1 and files.async_impl:
            found = files.cat_ranges(paths, None, None, on_error="return")
            if not any(isinstance(data, Exception) for data in found):
                return list(found)
        return [_content(files, one) for one in paths]

    def put(self, contents: Mapping[str, bytes]) -> None:
        """Write some files. Each appears whole or not at all, and then outlasts a crash."""
        files, path = self._files
        if not self.is_local:
            files.pipe({f"{path}/{key}": data for key, data in contents.items()})
            return
        top = Path(self.url)
        drafts = {key: top / f"{key}.{uuid.uuid4().hex}{DRAFT}" for key in contents}
        try:
            for key, draft in drafts.items():
                draft.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(contents[key])
            # A disk may record a new name before the content, unless it is told to wait.
            for draft in drafts.values():
                sync(draft)
            for key, draft in drafts.items():
                draft.replace(top / key)
        except BaseException:
            for draft in drafts.values():
                _unlink_quietly(draft)
            raise
        for folder in {top / folder for key in contents for folder in Path(key).parents}:
            sync(folder)

    def remove(self, keys: Sequence[str]) -> None:
        files, path = self._files
        for key in keys:
            with contextlib.suppress(FileNotFoundError):
                files.rm_file(f"{path}/{key}")

    def remove_from(self, folder: str, keys: Sequence[str]) -> None:
        """Remove many files of one folder, and the folders that this leaves empty."""
        files, path = self._files
        if keys and not self.is_local and not _is_pattern(folder):
            with contextlib.suppress(FileNotFoundError):
                files.rm([f"{path}/{key}" for key in keys])
            # s3fs is silent on what it fails to delete in bulk, but not on a single file.
            keys = sorted(set(keys) & set(self.sizes(folder)))
        self.remove(keys)
        if left := set(keys) & set(self.sizes(folder)):
            raise OSError(f"{min(left)} could not be deleted")
        if self.is_local:
            for inner, _, _ in os.walk(Path(self.url, folder), topdown=False):
                with contextlib.suppress(OSError):  # not empty
                    Path(inner).rmdir()

    def root(self) -> Root | None:
        """The group's own metadata, if there is a Zarr group here."""
        try:
            root: Root = json.loads(self.get([ROOT])[0] or "")
        except (ValueError, RecursionError):
            return None
        return root if isinstance(root, dict) and isinstance(root.get("attributes"), dict) else None

    def put_root(self, root: Root) -> None:
        self.put({ROOT: json.dumps(root, indent=1).encode()})

    def has_lost_root(self) -> bool:
        """Whether the group's metadata is blank, or is a cube's that was cut short."""
        text = self.get([ROOT])[0]
        if text is None or self.root():
            return False
        return not text.strip(b"\0 \r\n") or b'"episweep_format"' in text

    def attributes(self) -> dict[str, object]:
        root = self.root()
        return root["attributes"] if root else {}

    def identity(self) -> str | None:
        """What tells the cube here from any other, even one made again at the same path."""
        found = self.attributes().get("cube_id")
        return None if found is None else str(found)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs away, where files can be locked. The lock goes if the process dies."""
        with contextlib.ExitStack() as stack:
            if self.is_local:
                file = self._lock_file()
                try:
                    # A soft lock is a mere file, which would outlive a job that is killed.
                    lock = filelock.FileLock(file, blocking=False, fallback_to_soft=False)
                    stack.enter_context(lock)
                except filelock.Timeout:
                    raise InputError(
                        f"Another run is writing {self.shown}. Wait for it, or choose another "
                        "output."
                    ) from None
                except OSError:  # no locks, as on many shared disks
                    pass
                stack.callback(_unlink_quietly, file)
            yield

    def _lock_file(self) -> Path:
        """Beside the cube if it can be, as Zarr warns of a stray file in a group's folder."""
        path = Path(self.url)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            probe(path.parent)
        except OSError:
            return path / INNER_LOCK
        return path.parent / f".{path.name[:200]}.lock"

    def free_bytes(self) -> int | None:
        """The room for this cube, counting what it already takes, where that can be known."""
        if not self.is_local:
            return None
        path = Path(self.url)
        existing = next(folder for folder in (path, *path.parents) if folder.exists())
        taken = sum(self.sizes().values()) if path.is_dir() else 0
        return shutil.disk_usage(existing).free + taken


@contextlib.contextmanager
def storage_errors(problem: str, mend: str) -> Iterator[None]:
    """Report the failure of a disk or of an object store as bad input."""
    try:
        yield
    except Exception as error:
        libraries = ("botocore", "aiobotocore", "aiohttp", "fsspec", "gcsfs", "azure", "google")
        if not (isinstance(error, OSError) or type(error).__module__.startswith(libraries)):
            raise
        reason = str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
        raise InputError(f"{problem}: {reason}. {mend}") from None


def _is_pattern(path: str) -> bool:
    return not set(path).isdisjoint("*?[")


def _content(files: fsspec.AbstractFileSystem, path: str) -> bytes | None:
    try:
        return bytes(files.cat_file(path))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def _unlink_quietly(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()
