"""The chunk files of a stored sweep: writing them, and finding those that are finished."""

import contextlib
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from episweep.cube.codecs import Place, StoredArray
from episweep.cube.damage import read_in_batches
from episweep.cube.schema import Blueprint
from episweep.cube.store import Store, arrays_of
from episweep.files import DRAFT

# Zarr ignores a stray file in an array's folder, but warns of one in the group's.
_CLAIM = "outcome/writer"


@dataclass(frozen=True)
class Chunks:
    """The arrays that tasks fill, as one run sees them. Plain data, so that it travels."""

    store: Store
    arrays: dict[str, StoredArray]
    identity: str | None
    run: str

    @classmethod
    def of(cls, store: Store, blueprint: Blueprint) -> "Chunks":
        """The chunks of the cube that is stored, in its own sizes and coding."""
        root, arrays = store.root(), {}
        listed = arrays_of(root)
        for name, variable in blueprint.variables.items():
            if variable.values is None:
                array = StoredArray.of(name, listed[name]) if name in listed else None
                if array is None:
                    raise OSError("another run has replaced the cube")
                arrays[name] = array
        identity = root["attributes"].get("cube_id") if root else None
        return cls(store, arrays, None if identity is None else str(identity), uuid.uuid4().hex)

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return self.arrays["outcome"].chunk_shape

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

    def write(self, region: tuple[slice, ...], values: Mapping[str, np.ndarray]) -> bool:
        """Write one chunk, unless the claim is gone."""
        if not self.is_claimed():
            return False
        place = tuple(span.start // n for span, n in zip(region, self.chunk_shape, strict=True))
        files = {one.key(place): one.encode(values[name]) for name, one in self.arrays.items()}
        label = self.arrays["outcome"].key(place)
        # `outcome` goes last, so that a label vouches for all the rest.
        self.store.put({key: data for key, data in files.items() if key != label})
        self.store.put({label: files[label]})
        if self.is_claimed():
            return True
        if self.store.identity() != self.identity:  # replaced meanwhile, by another sweep perhaps
            self.store.remove([label, *files])
        return False

    def labelled(self) -> list[Place]:
        """The chunks that have a file of outcomes."""
        outcome, sizes = self.arrays["outcome"], self.store.sizes("outcome")
        return [place for place in outcome.places() if outcome.key(place) in sizes]

    def stored(self) -> list[Place]:
        """The chunks that have a file of the right size for each array."""
        return self._stored(self.store.sizes())

    def _stored(self, sizes: Mapping[str, int]) -> list[Place]:
        arrays = self.arrays.values()
        return [
            place
            for place in self.arrays["outcome"].places()
            if all(one.may_be_whole(sizes.get(one.key(place), 0)) for one in arrays)
        ]

    def finished(self) -> Iterator[tuple[Place, np.ndarray, np.ndarray]]:
        """Each chunk that is sound and labelled throughout, with its outcomes and causes."""
        sizes = self.store.sizes()
        places = self._stored(sizes)
        keys = (one.key(place) for place in places for one in self.arrays.values())
        contents = read_in_batches(self.store, keys, sizes)
        for place in places:
            files = {name: next(contents)[1] or b"" for name in self.arrays}
            if all(one.is_sound(files[name]) for name, one in self.arrays.items()):
                outcome, cause = (
                    self.arrays[name].decode_codes(files[name], place)
                    for name in ("outcome", "cause")
                )
                if outcome.all():
                    yield place, outcome, cause

    def unlabel(self, places: list[Place]) -> None:
        """Make chunks pending, so that none is read while only some of its files are replaced."""
        self.store.remove([self.arrays["outcome"].key(place) for place in places])

    def remove_drafts(self) -> None:
        """Clear away the half-written files of a run that was killed."""
        drafts = (key for key in self.store.sizes() if key.endswith(DRAFT))
        self.store.remove([key for key in drafts if key.split("/")[0] in self.arrays])
