"""The place of a stored cube: its files, its lock, making a cube there, and what may be resumed."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import fsspec

from episweep.cube.schema import Blueprint, Variable, differences, require_format
from episweep.errors import InputError, quoted

Region = tuple[slice, ...]

# The suffix of a file that is still being written, here as in Zarr's own local store.
DRAFT = ".partial"
# The attribute that a cube has until all its arrays are set up.
BEING_MADE = "episweep_being_made"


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

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.url, self.shown)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def target(self) -> Any:
        """What Zarr and xarray are given."""
        return Path(self.url) if self.is_local else self.url

    @cached_property
    def _files(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        try:
            files, path = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(f"Cannot use {self.shown}: {error}") from None
        return files, path.rstrip("/")

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """The content of some files, with None for each that is missing."""
        files, path = self._files
        paths = [f"{path}/{key}" for key in keys]
        if len(paths) > 1 and files.async_impl:
            found = files.cat_ranges(paths, None, None, on_error="return")
            if not any(isinstance(data, Exception) for data in found):
                return list(found)
        return [_content(files, one) for one in paths]

    def put(self, contents: Mapping[str, bytes | memoryview]) -> None:
        """Write some files. Each appears whole or not at all."""
        files, path = self._files
        if not self.is_local:
            files.pipe({f"{path}/{key}": bytes(data) for key, data in contents.items()})
            return
        for key, data in contents.items():
            file = Path(self.url, key)
            draft = file.with_name(f"{file.name}.{uuid.uuid4().hex}{DRAFT}")
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(data)
                draft.replace(file)
            except BaseException:
                with contextlib.suppress(OSError):
                    draft.unlink()
                raise

    def remove(self, keys: Sequence[str]) -> None:
        files, path = self._files
        for key in keys:
            with contextlib.suppress(FileNotFoundError):
                files.rm_file(f"{path}/{key}")

    def sizes(self) -> dict[str, int]:
        """The size of every file."""
        files, path = self._files
        found = files.find(path, detail=True)
        return {name[len(path) + 1 :]: about["size"] for name, about in found.items()}

    def root(self) -> dict[str, Any] | None:
        """The group's own metadata, if there is a Zarr group here."""
        text = self.get(["zarr.json"])[0]
        try:
            root = json.loads(text or "")
        except (ValueError, RecursionError):
            return None
        return root if isinstance(root, dict) and isinstance(root.get("attributes"), dict) else None

    def identity(self) -> str | None:
        """What tells the cube here from any other, even one made again at the same path."""
        return ((self.root() or {}).get("attributes") or {}).get("cube_id")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs away, where files can be locked. The lock goes if the process dies."""
        with contextlib.ExitStack() as stack:
            if self.is_local:
                path = Path(self.url)
                path.parent.mkdir(parents=True, exist_ok=True)
                file = path.parent / f".{path.name[:200]}.lock"
                try:
                    stack.enter_context(filelock.FileLock(file, blocking=False))
                except filelock.Timeout:
                    raise InputError(
                        f"Another run is writing {self.shown}. Wait for it, or choose another "
                        "output."
                    ) from None
                except (NotImplementedError, OSError):  # no locks, as on some shared disks
                    pass
                stack.callback(_unlink_quietly, file)
            yield

    def resumable(self, blueprint: Blueprint, overwrite: bool) -> bool:
        """Whether the same run's cube is here. Anything else that would be lost is refused."""
        files, path = self._files
        if not self.is_local and set(path) & set("*?["):  # a pattern could match other cubes
            raise InputError(f"The URL {self.shown} holds one of * ? [. Choose a plainer name.")
        root = self.root()
        if root is None or "episweep_format" not in root["attributes"]:
            held = files.ls(path, detail=False) if files.exists(path) else []
            if files.isfile(path) or not all(_is_leftover(name, path) for name in held):
                raise InputError(
                    f"{self.shown} exists and is not an episweep cube, so it is never overwritten. "
                    "Choose another output."
                )
            return False
        if overwrite:
            return False
        require_format(root["attributes"], self.shown)
        if root["attributes"].get(BEING_MADE):
            return False
        found = differences(root["attributes"], blueprint.attributes)
        if found or not self._has_layout(root, blueprint):
            held = f"a different sweep: {'; '.join(found[:4])}" if found else "an altered copy"
            raise InputError(
                f"{self.shown} exists and holds {held}. Choose another output, or replace it with "
                "--overwrite."
            )
        return True

    def _has_layout(self, root: dict[str, Any], blueprint: Blueprint) -> bool:
        """Whether the arrays are laid out as `create` leaves them, whatever the size of a chunk."""
        try:
            arrays = root["consolidated_metadata"]["metadata"]
            chunks = dict(zip(blueprint.sizes, _chunk_shape(arrays["outcome"]), strict=True))
            return all(
                tuple(arrays[name]["shape"]) == blueprint.shape(one)
                and tuple(arrays[name].get("dimension_names", ())) == one.dimensions
                and (one.values is not None or _is_plain(arrays[name], one, chunks))
                for name, one in blueprint.variables.items()
            )
        except (KeyError, TypeError, ValueError):
            return False

    def chunk_shape(self) -> tuple[int, ...]:
        return _chunk_shape((self.root() or {})["consolidated_metadata"]["metadata"]["outcome"])

    def create(self, blueprint: Blueprint) -> str:
        """Make an empty cube in place of any that is here, and give its identity."""
        import zarr
        from zarr.codecs import ZstdCodec

        attributes = blueprint.attributes | {"cube_id": (identity := uuid.uuid4().hex)}
        # Until the last step this is a cube that holds nothing, whatever files it still has.
        root = {"zarr_format": 3, "node_type": "group"}
        root_file = json.dumps(root | {"attributes": attributes | {BEING_MADE: True}})
        self.put({"zarr.json": root_file.encode()})
        self._remove_arrays(blueprint)
        group = zarr.open_group(self.target, mode="r+", zarr_format=3, use_consolidated=False)
        others = " ".join(name for name in blueprint.coordinates if name not in blueprint.sizes)
        metadata: dict[str, Any] = {}
        for name, variable in blueprint.variables.items():
            if name.casefold() in map(str.casefold, metadata) and self._is_array(name):
                raise InputError(
                    f"This file system does not tell {name} from the same name in other letter "
                    "case, and the cube needs both. Rename one in the model."
                )
            shape = blueprint.shape(variable)
            chunks = tuple(blueprint.chunks[dimension] for dimension in variable.dimensions)
            linked = {"coordinates": others} if others and name in blueprint.outputs else {}
            # Floats hardly compress, and trying costs as much as computing them.
            packed = variable.dtype != "float64"
            array = group.create_array(
                name,
                shape=shape,
                chunks=chunks if variable.values is None else (min(shape[0], 2**20),),
                dtype=variable.dtype,
                fill_value=variable.fill,
                compressors=ZstdCodec(level=1, checksum=True) if packed else None,
                dimension_names=variable.dimensions,
                attributes=variable.attributes | linked,
            )
            if variable.values is not None:
                array[:] = variable.values
            metadata[name] = json.loads(self.get([f"{name}/zarr.json"])[0] or "")
        consolidated = {"kind": "inline", "must_understand": False, "metadata": metadata}
        whole = root | {"attributes": attributes, "consolidated_metadata": consolidated}
        self.put({"zarr.json": json.dumps(whole, indent=1).encode()})
        return identity

    def _is_array(self, name: str) -> bool:
        try:
            return bool(
                json.loads(self.get([f"{name}/zarr.json"])[0] or "")["node_type"] == "array"
            )
        except (ValueError, KeyError, TypeError):
            return False

    def _remove_arrays(self, blueprint: Blueprint) -> None:
        """Remove the old cube's arrays. Other files in its folder are left."""
        files, path = self._files
        names = {entry.rstrip("/").rsplit("/")[-1] for entry in files.ls(path, detail=False)}
        for name in sorted(names, key=lambda name: name != "outcome"):
            if name in blueprint.variables or self._is_array(name):
                # The chunks first: they must never outlive the metadata that marks them as ours.
                for part in (f"{name}/writer", f"{name}/c", name):
                    with contextlib.suppress(FileNotFoundError):
                        files.rm(f"{path}/{part}", recursive=True)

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


def _content(files: Any, path: str) -> bytes | None:
    try:
        return bytes(files.cat_file(path))
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_leftover(entry: str, folder: str) -> bool:
    """Whether an entry is a folder's own marker in an object store, or a draft of the root."""
    name = entry.removeprefix(folder).strip("/")
    return not name or (name.startswith("zarr.") and name.endswith(DRAFT))


def _unlink_quietly(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()


def _chunk_shape(array: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(array["chunk_grid"]["configuration"]["chunk_shape"])


def _is_plain(array: Mapping[str, Any], variable: Variable, chunks: Mapping[str, int]) -> bool:
    """Whether an array's files are those that `Chunks` reads and writes."""
    codecs = [codec["name"] for codec in array["codecs"]]
    return bool(
        array["data_type"] == variable.dtype
        and codecs == (["bytes"] if variable.dtype == "float64" else ["bytes", "zstd"])
        and _chunk_shape(array) == tuple(chunks[dimension] for dimension in variable.dimensions)
        and array["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
    )
