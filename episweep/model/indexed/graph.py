"""The arrays that a model's formulas pass through, and their values on NumPy.

There are two operations. A `Map` works one expression out at each place of its domain. A `Mix`
multiplies by a sparse, constant matrix. An array's values have a row for each of its entries, and
after that the shape of the points.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from episweep.model.language.expression import Subscript
from episweep.model.language.strata import Strata
from episweep.model.symbolic.algebra import TIME, Expr, Power, free_symbols
from episweep.model.symbolic.evaluate import Computed, Walk

# The tables and the single entries that are set or varied. Their zeros may not be zeros.
Touched = frozenset[str]
_Kept = TypeVar("_Kept")


def kept(walk: Walk, key: object, compute: Callable[[], _Kept]) -> _Kept:
    """A value that is computed once in a walk."""
    if key not in walk.shared:
        walk.shared[key] = compute()
    return cast(_Kept, walk.shared[key])


def point_axes(walk: Walk) -> tuple[int, ...]:
    """The shape of a value that all points share."""
    count = kept(
        walk, "axes", lambda: max(getattr(x, "ndim", 0) for x in (0, *walk.values.values()))
    )
    return (1,) * count


@dataclass(eq=False)
class Domain:
    """Every combination of some indices."""

    strata: Strata
    tables: frozenset[str]
    indices: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.strata.over(index)) for index in self.indices)

    def touched(self, walk: Walk) -> Touched:
        names = (name for name in walk.values if name.partition("[")[0] in self.tables)
        return kept(walk, "touched", lambda: frozenset(names))

    def size(self, touched: Touched) -> int:
        return math.prod(self.shape)

    def places(self, index: str, touched: Touched) -> np.ndarray:
        """The place of one index in each combination."""
        along = np.indices(self.shape, sparse=True)[self.indices.index(index)]
        return np.broadcast_to(along, self.shape).ravel()


@dataclass(eq=False)
class Pairs(Domain):
    """The combinations at which a weight may differ from zero. The last index is summed over."""

    # The weight at every combination.
    weight: Expr

    @functools.lru_cache(maxsize=256)  # noqa: B019 (a model's graph is cached for as long)
    def chosen(self, touched: Touched) -> np.ndarray:
        with np.errstate(all="ignore"):
            support = _support(self.weight, touched)
        return np.flatnonzero(np.broadcast_to(support, math.prod(self.shape)))

    def size(self, touched: Touched) -> int:
        return len(self.chosen(touched))

    def places(self, index: str, touched: Touched) -> np.ndarray:
        at = self.indices.index(index)
        return self.chosen(touched) // math.prod(self.shape[at + 1 :]) % self.shape[at]

    def rows(self, touched: Touched) -> np.ndarray:
        """The entry of the sum to which each pair belongs."""
        return self.chosen(touched) // self.shape[-1]


class Array:
    # Whether it depends on the state or on time.
    moves = False
    shape: tuple[int, ...]

    def at(self, entries: np.ndarray, walk: Walk) -> np.ndarray:
        return self.value(walk)[entries]

    def value(self, walk: Walk) -> np.ndarray:
        return kept(walk, self, lambda: self.compute(walk))

    def compute(self, walk: Walk) -> np.ndarray:
        raise NotImplementedError


@dataclass(eq=False)
class Table(Array):
    """Given numbers. One with no name holds the positions of a stratum, and never changes."""

    name: str
    values: np.ndarray
    strata: Strata

    def __post_init__(self) -> None:
        self.shape = self.values.shape

    def entry(self, name: str) -> int:
        """The place of an entry in the flat table."""
        found = self.strata.locate(name)
        assert found is not None, "the name was checked"
        return int(np.ravel_multi_index(found[1], self.shape))

    def changed(self, touched: Touched) -> list[str]:
        return [name for name in touched if name.startswith(f"{self.name}[")]

    def at(self, entries: np.ndarray, walk: Walk) -> np.ndarray:
        """Only the entries asked for, since a large table must not be copied for each point."""
        touched = cast(Touched, walk.shared["touched"])
        found = self.values.ravel()[entries].reshape(-1, *point_axes(walk))
        if self.name in touched:
            found = np.ones_like(found) * walk.values[self.name]
        if names := self.changed(touched):
            shape = np.broadcast_shapes(found.shape, *(np.shape(walk.values[x]) for x in names))
            found = np.array(np.broadcast_to(found, shape))
            for name in names:
                found[entries == self.entry(name)] = walk.values[name]
        return found


@dataclass(eq=False)
class State(Array):
    """The entries of a compartment."""

    name: str
    shape: tuple[int, ...]
    entries: list[str]
    moves = True

    def compute(self, walk: Walk) -> np.ndarray:
        rows = [walk.values[name] for name in self.entries]
        if len(set(map(np.shape, rows))) > 1:
            rows = list(np.broadcast_arrays(*rows))
        return _padded(np.array(rows, float), walk)


@dataclass(eq=False)
class Map(Array):
    domain: Domain
    expression: Expr

    def __post_init__(self) -> None:
        self.shape = self.domain.shape
        self.moves = TIME in free_symbols(self.expression) or any(x.moves for x in self.reads)

    @functools.cached_property
    def reads(self) -> list["Read"]:
        return reads_in(self.expression)

    def compute(self, walk: Walk) -> np.ndarray:
        return on_domain(walk.visit(self.expression), self.domain, walk)


@dataclass(eq=False)
class Mix(Array):
    """For each entry, the sum over its pairs of a constant weight times a value of `source`."""

    pairs: Pairs
    weight: Expr
    source: "Read"

    def __post_init__(self) -> None:
        self.shape, self.moves = self.pairs.shape[:-1], self.source.moves

    def weights(self, walk: Walk) -> np.ndarray:
        return on_domain(walk.visit(self.weight), self.pairs, walk)

    def compute(self, walk: Walk) -> np.ndarray:
        touched, weights = self.pairs.touched(walk), self.weights(walk)
        rows, size = self.pairs.rows(touched), math.prod(self.shape)
        if weights[0:1].size > 1 or not isinstance(self.source.array, Map | State | Mix):
            return added(rows, size, weights * walk.visit(self.source))
        source = self.source.array.value(walk)
        return added(rows, size, source, weights.ravel(), self.source.entries(touched))


class Read(Computed, sp.Dummy):
    """An array, subscripted by the indices of a domain. With None, it lies on that domain."""

    array: Array
    subscripts: tuple[Subscript, ...] | None
    domain: Domain

    @classmethod
    def of(
        cls, array: Array, subscripts: Sequence[Subscript] | None, domain: Domain, name: str
    ) -> "Read":
        read = cls(name)
        read.array, read.domain = array, domain
        read.subscripts = None if subscripts is None else tuple(subscripts)
        return read

    @property
    def moves(self) -> bool:
        return self.array.moves

    @functools.lru_cache(maxsize=256)  # noqa: B019
    def entries(self, touched: Touched) -> np.ndarray:
        """The entry that each place of the domain reads. Beyond an end, it is the last one."""
        if self.subscripts is None:
            return np.arange(self.domain.size(touched))
        found = np.zeros(self.domain.size(touched), np.int64)
        for (index, offset), length in zip(self.subscripts, self.array.shape, strict=True):
            place = (self.domain.places(index, touched) if index else -1) + offset
            found = found * length + np.clip(place, 0, length - 1)
        return found

    def value(self, walk: Walk) -> np.ndarray:
        return self.array.at(self.entries(self.domain.touched(walk)), walk)


def reads_in(expression: Expr) -> list[Read]:
    reads = (symbol for symbol in free_symbols(expression) if isinstance(symbol, Read))
    return sorted(reads, key=lambda read: read.name)


def is_positional(expression: Expr) -> bool:
    """Whether an expression holds only indices, so that nothing can change it."""
    return all(
        isinstance(x, Read) and isinstance(x.array, Table) and not x.array.name
        for x in free_symbols(expression)
    )


def on_domain(value: np.ndarray, domain: Domain, walk: Walk) -> np.ndarray:
    """The value of an expression, with a row for each place even if it reads no array."""
    axes = point_axes(walk)
    value = value.reshape((1,) * (len(axes) + 1 - value.ndim) + value.shape)
    return np.broadcast_to(value, (domain.size(domain.touched(walk)), *value.shape[1:]))


def added(
    rows: np.ndarray,
    size: int,
    terms: np.ndarray,
    weights: np.ndarray | None = None,
    columns: np.ndarray | None = None,
) -> np.ndarray:
    """For each of `size` rows, the weighted sum of its terms. `rows` must not decrease.

    Each point's terms are added in order, so its value does not depend on the other points.
    """
    weights = np.ones(len(rows)) if weights is None else np.ascontiguousarray(weights)
    columns = np.arange(len(rows)) if columns is None else columns
    starts = np.searchsorted(rows, np.arange(size + 1))
    matrix = csr_array((weights, columns, starts), shape=(size, len(terms)))
    flat = terms.reshape(len(terms), math.prod(terms.shape[1:]))
    return np.asarray(matrix @ flat).reshape(size, *terms.shape[1:])


def upstream(arrays: Sequence[Array]) -> list[Array]:
    """Some arrays and all the changing ones that they read, each after those that it reads."""
    found: dict[Array, None] = {}

    def visit(array: Array) -> None:
        if array not in found:
            for read in reads_of(array):
                if read.moves:
                    visit(read.array)
            found[array] = None

    for array in arrays:
        visit(array)
    return list(found)


def reads_of(array: Array) -> list[Read]:
    return (
        array.reads if isinstance(array, Map) else [array.source] if isinstance(array, Mix) else []
    )


def _padded(rows: np.ndarray, walk: Walk) -> np.ndarray:
    missing = len(point_axes(walk)) + 1 - rows.ndim
    return rows.reshape(len(rows), *[1] * missing, *rows.shape[1:])


def _support(weight: Expr, touched: Touched) -> np.ndarray:
    """Where a weight may differ from zero, whatever the parameters."""
    if is_positional(weight):
        return np.asarray(Walk({}).visit(weight) != 0)
    if isinstance(weight, Read) and isinstance(table := weight.array, Table):
        present = (table.values.ravel() != 0) | (table.name in touched)
        present[[table.entry(name) for name in table.changed(touched)]] = True
        return np.asarray(present[weight.entries(touched)])
    if weight.is_Add or weight.is_Mul:
        parts = (_support(part, touched) for part in weight.args)
        return functools.reduce(np.logical_or if weight.is_Add else np.logical_and, parts)
    if isinstance(weight, Power | sp.Pow) and weight.args[1].is_positive:
        return _support(weight.args[0], touched)
    return np.asarray(True)
