"""A cube in Zarr: making it, finding what is done, and writing chunks."""

import contextlib
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import fsspec
import numpy as np
import zarr

from episweep.cube.schema import Blueprint, differences, require_format
from episweep.errors import InputError

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Store:
    """A place for a cube: an absolute path or an fsspec URL. `shown` is how the user wrote it."""

    url: str
    shown: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Store":
        if not isinstance(location, str | os.PathLike) or not str(location).strip():
            raise InputError(
                f"A cube is given by its path or URL, not by {type(location).__name__} {location!s:.40}."
            )
        shown = os.fspath(location)
        text = shown.removeprefix("file://")
        if "://" in text:
            return cls(text.rstrip("/"), shown)
        return cls(os.path.realpath(os.path.expanduser(text)), shown)  # noqa: PTH111

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.url, self.shown)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @cached_property
    def _files(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True), Path(self.url).as_posix()
        try:
            return tuple(fsspec.url_to_fs(self.url, use_listings_cache=False))
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot use {self.shown}: {error}") from None

    @cached_property
    def _group(self) -> Any:
        return zarr.open_group(self.target, mode="r+", zarr_format=3)

    @property
    def target(self) -> Any:
        return Path(self.url) if self.is_local else self.url

    def root(self) -> dict[str, Any] | None:
        """The group's own metadata, if there is a Zarr group here."""
        files, path = self._files
        try:
            root = json.loads(files.cat_file(f"{path}/zarr.json"))
        except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
            return None
        return root if isinstance(root, dict) and isinstance(root.get("attributes"), dict) else None

    def identity(self) -> str | None:
        """What tells the cube here from any other, even one made again at the same path."""
        try:
            return ((self.root() or {}).get("attributes") or {}).get("cube_id")
        except OSError:
            return None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs on this machine away. The system drops the lock if the process dies."""
        if not self.is_local:
            yield
            return
        path = Path(self.url)
        lock = filelock.FileLock(path.parent / f".{path.name}.lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing {self.shown}. Wait for it, or choose another output."
            ) from None
        except NotImplementedError:  # a file system without locks, as on some clusters
            pass
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()

    def resumable(self, blueprint: Blueprint, overwrite: bool) -> bool:
        """Whether the same run's cube is here. Anything else that would be lost is refused."""
        files, path = self._files
        root = self.root()
        if root is None or "episweep_format" not in root["attributes"]:
            held = files.ls(path, detail=False) if files.exists(path) else []
            if files.isfile(path) or any(not name.endswith(".partial") for name in held):
                raise InputError(
                    f"{self.shown} exists and is not an episweep cube, so it is never overwritten. "
                    "Choose another output."
                )
            return False
        if overwrite:
            return False
        require_format(root["attributes"], self.shown)
        if not root.get("consolidated_metadata"):  # its making was cut short
            return False
        if found := differences(root["attributes"], blueprint.attributes):
            raise InputError(
                f"{self.shown} exists and holds a different sweep: {'; '.join(found[:4])}. "
                "Choose another output, or replace it with --overwrite."
            )
        return True

    def create(self, blueprint: Blueprint) -> None:
        """Make an empty cube in place of any that is here. Other files in its folder are left."""
        files, path = self._files
        attributes = blueprint.attributes | {"cube_id": uuid.uuid4().hex}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        # Until the metadata is consolidated, the last step, this is a cube that holds nothing.
        files.pipe_file(f"{path}/zarr.partial", json.dumps(root).encode())
        files.mv(f"{path}/zarr.partial", f"{path}/zarr.json")
        for entry in files.ls(path, detail=False):
            if files.isdir(entry) and files.exists(f"{entry}/zarr.json"):
                files.rm(entry, recursive=True)
        group = zarr.open_group(self.target, mode="r+", zarr_format=3, use_consolidated=False)
        others = " ".join(name for name in blueprint.coordinates if name not in blueprint.sizes)
        for name, variable in blueprint.variables.items():
            if files.exists(f"{path}/{name}/zarr.json"):
                raise InputError(
                    f"This file system does not tell {name} from the same name in other letter "
                    "case, and the cube needs both. Rename one in the model."
                )
            shape = blueprint.shape(variable)
            chunks = tuple(blueprint.chunks[dimension] for dimension in variable.dimensions)
            linked = {"coordinates": others} if others and name in blueprint.outputs else {}
            array = group.create_array(
                name,
                shape=shape,
                chunks=chunks if variable.values is None else (min(shape[0], 2**20),),
                dtype=variable.dtype,
                fill_value=variable.fill,
                # Floats hardly compress, and trying costs as much as computing them.
                compressors=None if variable.dtype == "float64" else zarr.codecs.ZstdCodec(level=1),
                dimension_names=variable.dimensions,
                attributes=variable.attributes | linked,
            )
            if variable.values is not None:
                array[:] = variable.values
        with warnings.catch_warnings():  # that the format's specification has yet to adopt this
            warnings.simplefilter("ignore", UserWarning)
            zarr.consolidate_metadata(self.target)
        self.__dict__.pop("_group", None)

    def chunk_shape(self) -> tuple[int, ...]:
        return tuple(self._group["outcome"].chunks)

    def stored_chunks(self, names: list[str], counts: tuple[int, ...]) -> set[int]:
        """The chunks that have a file for each of the named outputs."""
        files, path = self._files
        found: set[str] | None = None
        for name in names:
            keys = {key[len(f"{path}/{name}/") :] for key in files.find(f"{path}/{name}")}
            found = keys if found is None else found & keys
        places = [key.split("/")[1:] for key in found or () if key.split("/")[0] == "c"]
        whole = [tuple(map(int, place)) for place in places if all(map(str.isdigit, place))]
        return {int(np.ravel_multi_index(place, counts)) if place else 0 for place in whole}

    def read(self, name: str, region: Region) -> np.ndarray:
        return np.asarray(self._group[name][region])

    def write(self, region: Region, arrays: Mapping[str, np.ndarray]) -> None:
        """Write one chunk. `outcome` goes last, so that a label vouches for all the rest."""
        for name in sorted(arrays, key=lambda name: name == "outcome"):
            # A chunk of nothing but NaN is still written: a missing file means work to do.
            array = self._group[name].with_config({"write_empty_chunks": True})
            array[region[: array.ndim]] = arrays[name]

    def free_bytes(self) -> int | None:
        """The room for this cube, counting what it already takes, where that can be known."""
        if not self.is_local:
            return None
        path = Path(self.url)
        existing = next(folder for folder in (path, *path.parents) if folder.exists())
        taken = self._files[0].du(self.url) if path.is_dir() else 0
        return int(shutil.disk_usage(existing).free + taken)
