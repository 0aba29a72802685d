"""How an array's values become the bytes of its chunk files, as the Zarr 3 specification says.

A sweep's chunks are coded here directly: Zarr's own pipeline copies each array several times, on
one thread, which costs as much as a fast model's integration.
"""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NotRequired, TypedDict

import google_crc32c
import numpy as np
from numcodecs import Zstd

from episweep.cube.schema import Variable

if TYPE_CHECKING:
    from zarr.core.buffer import Buffer

# A chunk's position along each dimension, counted in chunks.
Place = tuple[int, ...]

_ZSTD = Zstd(level=1, checksum=True)
_CHECKSUM_BYTES = 4
_KEYS = {"name": "default", "configuration": {"separator": "/"}}


class _Codec(TypedDict):
    name: str
    configuration: NotRequired[dict[str, object]]


class _Grid(TypedDict):
    configuration: dict[str, list[int]]


class ArrayMetadata(TypedDict):
    """The part of an array's `zarr.json` that episweep reads."""

    shape: list[int]
    data_type: str
    chunk_grid: _Grid
    chunk_key_encoding: dict[str, object]
    codecs: list[_Codec]
    attributes: NotRequired[dict[str, object]]
    dimension_names: NotRequired[list[str]]


@dataclass(frozen=True)
class StoredArray:
    """An array's chunk files: their names and their coding."""

    name: str
    dtype: str
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    # False in the cubes of episweep 0.1.
    checksummed: bool

    @classmethod
    def of(cls, name: str, metadata: ArrayMetadata) -> "StoredArray | None":
        """None if the array is not coded as episweep codes its own."""
        try:
            dtype, codecs = metadata["data_type"], [codec["name"] for codec in metadata["codecs"]]
            plain = {
                "float64": ["bytes"],
                "int8": ["bytes", "zstd"],
                "string": ["vlen-utf8", "zstd"],
            }[dtype]
            if codecs not in (plain, [*plain, "crc32c"]) or metadata["chunk_key_encoding"] != _KEYS:
                return None
            if "zstd" in codecs and not metadata["codecs"][1]["configuration"]["checksum"]:
                return None
            chunk_shape = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
            return cls(name, dtype, tuple(metadata["shape"]), chunk_shape, codecs != plain)
        except (KeyError, TypeError):
            return None

    def places(self) -> Iterator[Place]:
        spans = zip(self.shape, self.chunk_shape, strict=True)
        return itertools.product(*(range(-(-length // step)) for length, step in spans))

    def key(self, place: Place) -> str:
        """The file of a chunk. An array has the leading dimensions of `place`, and others whole."""
        place = (*place, *[0] * len(self.shape))
        return "/".join([self.name, "c", *map(str, place[: len(self.shape)])])

    def may_be_whole(self, size: int) -> bool:
        """Whether a chunk's file can have this size."""
        checksum = _CHECKSUM_BYTES * self.checksummed
        if self.dtype == "float64":
            return size == 8 * math.prod(self.chunk_shape) + checksum
        return size > checksum

    def is_sound(self, data: bytes | None) -> bool:
        """Whether a chunk's file passes every check that its coding allows."""
        if data is None or not self.may_be_whole(len(data)):
            return False
        if self.checksummed:
            return _checksum(self._payload(data)) == data[-_CHECKSUM_BYTES:]
        try:
            return self.dtype == "float64" or bool(_ZSTD.decode(data))
        except (ValueError, RuntimeError, MemoryError):
            return False

    def encode(self, values: np.ndarray) -> bytes:
        """The file of a chunk of numbers."""
        if values.shape != self.chunk_shape:  # Zarr stores a chunk at the edge whole
            padded = np.full(self.chunk_shape, np.nan if self.dtype == "float64" else 0, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        data = np.ascontiguousarray(values, np.dtype(self.dtype).newbyteorder("<")).ravel()
        data = np.frombuffer(data.data if self.dtype == "float64" else _ZSTD.encode(data), np.uint8)
        return b"".join([data.data, _checksum(data) if self.checksummed else b""])

    def decode_codes(self, data: bytes, place: Place) -> np.ndarray:
        """The values in a sound file of an int8 array."""
        whole = np.frombuffer(_ZSTD.decode(self._payload(data)), np.int8).reshape(self.chunk_shape)
        spans = zip(place, self.chunk_shape, self.shape, strict=True)
        return np.asarray(whole[tuple(slice(length - at * step) for at, step, length in spans)])

    def _payload(self, data: bytes) -> np.ndarray:
        return np.frombuffer(data, np.uint8, len(data) - _CHECKSUM_BYTES * self.checksummed)


def new_metadata(
    variable: Variable, shape: tuple[int, ...], chunk_shape: tuple[int, ...]
) -> ArrayMetadata:
    """The metadata of a new array."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    # Floats hardly compress, and trying costs as much as computing them.
    packing = [] if variable.dtype == "float64" else [ZstdCodec(level=1, checksum=True)]
    files: dict[str, Buffer] = {}
    zarr.create_array(
        files,
        shape=shape,
        chunks=chunk_shape,
        dtype=variable.dtype,
        fill_value=variable.fill,
        compressors=[*packing, Crc32cCodec()],
        dimension_names=variable.dimensions,
        attributes=variable.attributes,
        zarr_format=3,
    )
    metadata: ArrayMetadata = json.loads(files["zarr.json"].to_bytes())
    return metadata


def array_files(name: str, metadata: ArrayMetadata, values: np.ndarray | None) -> dict[str, bytes]:
    """An array's metadata file and, given all its values, every chunk file. Zarr codes these."""
    import zarr
    from zarr.core.buffer import default_buffer_prototype

    text = json.dumps(metadata, indent=1).encode()
    files = {"zarr.json": default_buffer_prototype().buffer.from_bytes(text)}
    if values is not None:
        # Zarr would leave out a chunk of NaN, which could then not be told from one that is lost.
        with zarr.config.set({"array.write_empty_chunks": True}):
            zarr.open_array(files, mode="r+", zarr_format=3)[...] = values
    return {f"{name}/{key}": data.to_bytes() for key, data in files.items()}


def _checksum(data: np.ndarray) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")
