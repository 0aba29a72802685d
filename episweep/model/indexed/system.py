"""A model with many groups as a `System` whose expressions have values but no parts."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.model.indexed.graph import Array, Map, upstream
from episweep.model.indexed.lowering import Graph, graph_of
from episweep.model.indexed.slopes import Sparse, slopes_of
from episweep.model.language.definition import Model, bare, scales, strata_of
from episweep.model.language.growth import MAX_ENTRIES
from episweep.model.structure.assembly import (
    has_outline,
    outline_of,
    system_of,
    written_events,
    written_size,
)
from episweep.model.symbolic.algebra import TIME, Expr, free_symbols
from episweep.model.symbolic.conditions import MARGIN
from episweep.model.symbolic.evaluate import Computed, Values, Walk
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
from episweep.names import INITIAL

# Up to this size a model is written out, which takes under a second and gives formulas too.
_FEW_ENTRIES, _FEW_TERMS = 40, 800


class Element(Computed, sp.Dummy):
    """One entry of an array of the graph."""

    array: Array
    entry: int
    # The name under which the whole array may be given one value.
    whole: str

    @classmethod
    def of(cls, array: Array, entry: int, name: str, whole: str = "") -> Expr:
        element = cls(name)
        element.array, element.entry, element.whole = array, entry, whole
        return element

    def value(self, walk: Walk) -> np.ndarray:
        if self.whole in walk.values:
            return np.asarray(walk.values[self.whole], float)
        found = np.asarray(self.array.value(walk)[self.entry])
        return found.reshape(()) if found.size == 1 else found


@dataclass(frozen=True, eq=False)
class IndexedSystem(System):
    """Its rates, starts and [let] names are `Element`s. Its structure is that of its outline."""

    @property
    def graph(self) -> Graph:
        assert self.model is not None
        return graph_of(self.model)

    @property
    def outline(self) -> System:
        return outline_of(self.graph.model)

    def entries(self, arrays: Sequence[str]) -> list[str]:
        return [entry for name in arrays for entry in self.graph.states[name].entries]

    def observable(self, name: str) -> Expr:
        if name.startswith(MARGIN):
            return Element.of(*self.graph.observable(name, self.listed), name)
        if name in self.symbols or name in self.lets:
            return super().observable(name)
        return self._infected

    @functools.cached_property
    def _infected(self) -> Expr:
        return Element.of(*self.graph.observable("infected", self.listed), "infected")

    def start(self, values: Values, count: int) -> np.ndarray:
        return np.array(np.broadcast_to(self.starts(values), (len(self.rates), count)))

    def starts(self, values: Values) -> np.ndarray:
        """The initial state, in one column if all points share it."""
        walk, given = Walk({**self.defaults, **values}), {}
        for name, state in self.graph.states.items():
            with np.errstate(all="ignore"):
                own = self.graph.initial[name].value(walk).reshape(len(state.entries), -1)
            given[state.entries[0], len(own)] = values.get(INITIAL + name, own)
        for name in (x.removeprefix(INITIAL) for x in values if x.startswith(INITIAL)):
            given |= {(name, 1): values[INITIAL + name]} if name in self.rates else {}
        found = np.empty((len(self.rates), max(np.atleast_1d(x).shape[-1] for x in given.values())))
        for (name, length), value in given.items():
            [first] = self.rows([name])
            found[first : first + length] = value
        return found

    def jacobian_at(self, names: list[str], at: Values, count: int) -> np.ndarray:
        return self.slopes(self.graph.rates, names, Walk(at)).dense(len(names), count)

    def slopes(self, arrays: dict[str, Map], names: Sequence[str], walk: Walk) -> Sparse:
        """The derivatives of an array for each compartment, among some of their entries."""
        order = {name: place for place, name in enumerate(names)}
        places = {
            name: np.array([order.get(entry, -1) for entry in state.entries])
            for name, state in self.graph.states.items()
        }
        wanted = {name: own for name, own in places.items() if (own >= 0).any()}
        rows = [(arrays[name], own) for name, own in wanted.items() if name in arrays]
        with np.errstate(all="ignore"):
            return slopes_of(rows, {self.graph.states[x]: own for x, own in wanted.items()}, walk)


@functools.lru_cache(maxsize=16)
def running_system(model: Model) -> System:
    """The equations as a run needs them: written out, unless the model has many groups."""
    is_small = len(model.compartments) <= _FEW_ENTRIES and written_size(model) <= _FEW_TERMS
    if not has_outline(model) or is_small:
        return system_of(model)
    has_kinks = timing_of(outline_of(model)).moving_switches
    return system_of(model) if has_kinks else indexed_system(model)


@functools.lru_cache(maxsize=16)
def indexed_system(model: Model) -> IndexedSystem:
    graph, outline, strata = graph_of(model), outline_of(model), strata_of(model)

    def elements(arrays: dict[str, Map], prefix: str = "") -> dict[str, Expr]:
        return {
            entry: Element.of(array, place, entry, prefix and prefix + name)
            for name, array in arrays.items()
            if strata.size(name) <= MAX_ENTRIES
            for place, entry in enumerate(strata.entries(name))
        }

    initial = elements(graph.initial, INITIAL)
    lets = elements(graph.lets)
    # An output that depends on time must show it, or its limit would not be questioned.
    lets |= {x: Timed(one, TIME) for x, one in lets.items() if _is_timed(graph.lets[bare(x)])}
    carriers = tuple(entry for name in outline.carriers for entry in strata.entries(name))
    system = IndexedSystem(
        rates=elements(graph.rates),
        initial={name: initial[name] for name in model.compartments},
        infected=(*model.infected, *carriers),
        defaults=model.parameters | dict.fromkeys(scales(model), 1.0),
        lets=lets,
        carriers=carriers,
        events=written_events(model),
    )
    return system.of(model)


def written_out(system: System) -> System:
    """The same equations in a form that algebra can work on."""
    return system_of(system.graph.model) if isinstance(system, IndexedSystem) else system


def outlined(system: System) -> System:
    """Equations with the same structure, which algebra can work on whatever the size."""
    return system.outline if isinstance(system, IndexedSystem) else system


class Timed(Computed, sp.Function):
    """An element, marked as depending on time."""

    def value(self, walk: Walk) -> np.ndarray:
        return walk.visit(self.args[0])


@functools.lru_cache(maxsize=256)
def _is_timed(array: Array) -> bool:
    return any(isinstance(x, Map) and TIME in free_symbols(x.expression) for x in upstream([array]))
