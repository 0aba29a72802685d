"""The chunk files of a stored cube: writing them, and finding those that are finished."""

import contextlib
import itertools
import math
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from episweep.cube.schema import Blueprint
from episweep.cube.store import DRAFT, Region, Store

# A chunk's position along each dimension, counted in chunks.
Place = tuple[int, ...]

# Zarr ignores a stray file in an array's folder, but warns of one in the group's.
_CLAIM = "outcome/writer"
_ZSTD = Zstd(level=1, checksum=True)


@dataclass(frozen=True)
class Chunks:
    """The arrays that tasks fill, as one run sees them. Plain data, so that it travels.

    A float chunk's file is just its bytes, so it is written directly: Zarr's own pipeline copies
    each array several times, on one thread, which costs as much as a fast model's integration.
    """

    store: Store
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    # The type of each array, and how many of the leading dimensions it has.
    arrays: dict[str, tuple[str, int]]
    identity: str | None
    run: str

    @classmethod
    def of(cls, store: Store, blueprint: Blueprint, identity: str | None) -> "Chunks":
        arrays = {
            name: (variable.dtype, len(variable.dimensions))
            for name, variable in blueprint.variables.items()
            if variable.values is None
        }
        shape, chunk_shape = tuple(blueprint.sizes.values()), tuple(blueprint.chunks.values())
        return cls(store, shape, chunk_shape, arrays, identity, uuid.uuid4().hex)

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Make this run the cube's one writer. An earlier run's tasks then write no more."""
        self.store.put({_CLAIM: self.run.encode()})
        try:
            yield
        finally:
            with contextlib.suppress(Exception):  # a claim that is left behind is harmless
                if self.is_claimed():
                    self.store.remove([_CLAIM])

    def is_claimed(self) -> bool:
        """Whether the cube that this process sees is the one that this run has claimed."""
        return self.store.get([_CLAIM])[0] == self.run.encode()

    def write(self, region: Region, arrays: Mapping[str, np.ndarray]) -> bool:
        """Write one chunk, unless the claim is gone."""
        if not self.is_claimed():
            return False
        place = tuple(span.start // n for span, n in zip(region, self.chunk_shape, strict=True))
        files = {self._key(name, place): self._encode(name, arrays[name]) for name in self.arrays}
        label = self._key("outcome", place)
        # `outcome` goes last, so that a label vouches for all the rest.
        self.store.put({key: data for key, data in files.items() if key != label})
        self.store.put({label: files[label]})
        if self.is_claimed():
            return True
        if self.store.identity() != self.identity:  # replaced meanwhile, by another sweep perhaps
            self.store.remove([label, *files])
        return False

    def stored(self) -> list[Place]:
        """The chunks that have a whole file for each array."""
        sizes = self.store.sizes()
        floats = {
            name: 8 * math.prod(self.chunk_shape[:rank])
            for name, (dtype, rank) in self.arrays.items()
            if dtype == "float64"
        }
        codes = [name for name in self.arrays if name not in floats]
        return [
            place
            for place in filter(self._is_inside, _places(sizes))
            if all(sizes.get(self._key(name, place)) == size for name, size in floats.items())
            and all(sizes.get(self._key(name, place)) for name in codes)
        ]

    def finished(self) -> Iterator[tuple[Place, np.ndarray, np.ndarray]]:
        """Each stored chunk that is labelled throughout, with its outcomes and causes."""
        places = iter(self.stored())
        while batch := list(itertools.islice(places, 64)):  # an object store serves them at once
            outcomes, causes = (
                self.store.get([self._key(name, place) for place in batch])
                for name in ("outcome", "cause")
            )
            for place, *files in zip(batch, outcomes, causes, strict=True):
                try:
                    outcome, cause = (self._decode(data, place) for data in files)
                except (ValueError, RuntimeError):  # damaged, so computed again
                    continue
                if outcome.all():
                    yield place, outcome, cause

    def remove_drafts(self) -> None:
        """Clear away the half-written files of a run that was killed."""
        drafts = (key for key in self.store.sizes() if key.endswith(DRAFT))
        self.store.remove([key for key in drafts if key.split("/")[0] in self.arrays])

    def _key(self, name: str, place: Place) -> str:
        return "/".join([name, "c", *map(str, place[: self.arrays[name][1]])])

    def _is_inside(self, place: Place) -> bool:
        return len(place) == len(self.shape) and all(
            at * step < length
            for at, step, length in zip(place, self.chunk_shape, self.shape, strict=True)
        )

    def _encode(self, name: str, values: np.ndarray) -> bytes | memoryview:
        dtype, rank = self.arrays[name]
        if values.shape != self.chunk_shape[:rank]:  # Zarr stores a chunk at the edge whole
            padded = np.full(self.chunk_shape[:rank], np.nan if dtype == "float64" else 0, dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        flat = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).ravel()
        return flat.view(np.uint8).data if dtype == "float64" else _ZSTD.encode(flat)

    def _decode(self, data: bytes | None, place: Place) -> np.ndarray:
        whole = np.frombuffer(_ZSTD.decode(data or b""), np.int8).reshape(self.chunk_shape)
        spans = zip(place, self.chunk_shape, self.shape, strict=True)
        return np.asarray(whole[tuple(slice(length - at * step) for at, step, length in spans)])


def _places(keys: Mapping[str, int]) -> Iterator[Place]:
    for key in keys:
        parts = key.split("/")
        if parts[:2] == ["outcome", "c"] and all(map(str.isdecimal, parts[2:])):
            yield tuple(map(int, parts[2:]))
