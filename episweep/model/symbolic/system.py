"""A model as a system of SymPy equations."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import sympy as sp

from episweep.model.language.definition import Model
from episweep.model.symbolic.algebra import TIME, Expr, free_symbols, size, substituted
from episweep.model.symbolic.conditions import MARGIN, margin
from episweep.model.symbolic.evaluate import Value, Values, evaluate, stacked, tabulated
from episweep.model.symbolic.events import Jump
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.terms import Declared, Flows, States, find_flows, with_givers
from episweep.names import INITIAL

TOO_LONG = "(too long to show)"
_LONGEST_WRITTEN, _LONGEST_TEXT = 5000, 1000


@dataclass(frozen=True, eq=False)
class System:
    """Equations with every [let] written out. Symbols carry the user's names."""

    rates: dict[str, Expr]
    # In the order of `rates`.
    initial: dict[str, Expr]
    infected: tuple[str, ...]
    defaults: dict[str, float]
    lets: dict[str, Expr] = field(default_factory=dict)
    new_infections: dict[str, Expr] = field(default_factory=dict)
    disease_free: dict[str, Expr] = field(default_factory=dict)
    forcing_period: Expr | None = None
    # Those of `infected` that the model does not list, but that carry the infection all the same.
    carriers: tuple[str, ...] = ()
    declared: tuple[Declared, ...] = ()
    # Other strains, where only one counts as infected.
    residents: tuple[str, ...] = ()
    events: tuple[Jump, ...] = ()
    # The model whose equations these are. A system that is derived from them has none.
    model: Model | None = field(default=None, init=False)

    def of(self, model: Model) -> Self:
        """Mark it as a model's own."""
        object.__setattr__(self, "model", model)
        return self

    @functools.cached_property
    def symbols(self) -> dict[str, Expr]:
        """The symbol of each compartment."""
        return {name: sp.Symbol(name) for name in self.rates}

    @functools.cached_property
    def states(self) -> States:
        return frozenset(self.symbols.values())

    @functools.cached_property
    def flows(self) -> Flows:
        """The signed terms of each compartment's equation."""
        flows = find_flows(self.rates, self.infected, self.defaults)
        return with_givers(flows, self.declared, self.states) if self.declared else flows

    @property
    def listed(self) -> list[str]:
        """The compartments that the model itself calls infected."""
        return [name for name in self.infected if name not in self.carriers]

    @property
    def uninfected(self) -> list[str]:
        return [name for name in self.rates if name not in self.infected]

    @functools.cached_property
    def jacobian(self) -> dict[tuple[str, str], Expr]:
        """The non-zero derivatives of the rates, keyed by (rate, compartment)."""
        entries = {
            (name, other): derivative(rate, self.symbols[other])
            for name, rate in self.rates.items()
            for other in self.compartments_in(rate)
        }
        return {key: entry for key, entry in entries.items() if entry != 0}

    @functools.cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.rates)}

    def rows(self, names: Iterable[str]) -> list[int]:
        """The rows that some compartments have in a state."""
        return [self._rows[name] for name in names]

    def block(self, names: list[str]) -> list[list[Expr]]:
        """The Jacobian of some compartments with respect to the same ones."""
        return [[self.jacobian.get((a, b), sp.S.Zero) for b in names] for a in names]

    def jacobian_at(self, names: list[str], at: Values, count: int) -> np.ndarray:
        """The values of `block`, with the points first. `at` holds the state and the time too."""
        index = {name: place for place, name in enumerate(names)}
        entries = {
            (index[row], index[column]): entry
            for (row, column), entry in self.jacobian.items()
            if row in index and column in index
        }
        return tabulated(entries, (len(names), len(names)), at, count).transpose(2, 0, 1)

    def compartments_in(self, expression: Expr) -> list[str]:
        """The compartments on which an expression depends."""
        return sorted(
            (x.name for x in free_symbols(expression) & self.states), key=self._rows.__getitem__
        )

    def without_infection(self, expression: Expr) -> Expr:
        return substituted(expression, {self.symbols[name]: sp.S.Zero for name in self.infected})

    @property
    def has_triggers(self) -> bool:
        return any(event.condition is not None for event in self.events)

    def observable(self, name: str) -> Expr:
        """A compartment, a [let] name, the margin of one, or the sum of the infected."""
        if name.startswith(MARGIN):
            return margin(self.lets[name.removeprefix(MARGIN)])
        if name in self.symbols or name in self.lets:
            return self.symbols[name] if name in self.symbols else self.lets[name]
        return sp.Add(*(self.symbols[member] for member in self.listed))

    def start(self, values: Values, count: int) -> np.ndarray:
        """The initial state at each point, a row for each compartment."""
        given = [
            sp.Symbol(INITIAL + name) if INITIAL + name in values else self.initial[name]
            for name in self.rates
        ]
        return stacked(given, values, count)

    def initial_values(self, values: Values, count: int) -> dict[str, np.ndarray]:
        """The initial state, under the names `initial_X`."""
        rows = zip(self.rates, self.start(values, count), strict=True)
        return {INITIAL + name: row for name, row in rows}

    def at(
        self, values: Values, state: np.ndarray, time: float | np.ndarray = 0.0
    ) -> dict[str, Value]:
        """`values` with a state and a time added, ready to evaluate any expression."""
        return {**values, **dict(zip(self.rates, state, strict=True)), TIME.name: time}

    def probe(self, expressions: list[Expr], count: int, **fixed: float | np.ndarray) -> np.ndarray:
        """Values at seeded, arbitrary points: a test of structure that cannot hang."""
        random = np.random.default_rng(0)
        values = {
            # Near the defaults, so that a share such as p keeps 1 - p positive.
            name: (value or 0.3) * random.uniform(0.6, 0.99, count)
            for name, value in self.defaults.items()
        }
        scale = np.nansum(np.abs(evaluate(self.initial.values(), self.defaults))) or 1.0
        state = random.uniform(0.01, 0.5, (len(self.rates), count)) * scale / len(self.rates)
        times = 10.0 ** np.linspace(-2, 7, count)
        return stacked(expressions, self.at(values, state, times) | fixed, count)


def written(system: System, expression: Expr) -> str:
    """An expression for people to read, with the model's names for its sums, such as N."""
    if size(expression, _LONGEST_WRITTEN) > _LONGEST_WRITTEN:
        return TOO_LONG
    names = {x: sp.Symbol(name) for name, x in system.lets.items() if x.is_Add or x.is_Function}
    named = expression if expression in names else expression.xreplace(names)
    changing = [name for name, x in system.lets.items() if system.compartments_in(x)]
    others = {x.name for x in free_symbols(named)} - {*system.defaults, *system.lets, TIME.name}
    text = to_text(named, [*system.rates, *changing, *sorted(others.difference(system.rates))])
    return text if len(text) <= _LONGEST_TEXT else TOO_LONG


@functools.lru_cache(maxsize=4096)
def derivative(expression: Expr, symbol: Expr) -> Expr:
    """The derivative, skipping the terms that lack the symbol, on which SymPy spends most."""
    parts = []
    for term in sp.Add.make_args(expression):
        if symbol not in free_symbols(term):
            continue
        if term.is_Mul:
            for index, factor in enumerate(term.args):
                if symbol in free_symbols(factor):
                    others = (*term.args[:index], *term.args[index + 1 :])
                    parts.append(sp.Mul(*others, derivative(factor, symbol)))
        elif term.is_Pow and term.exp.is_Number:
            parts.append(
                sp.Mul(term.exp, term.base ** (term.exp - 1), derivative(term.base, symbol))
            )
        else:
            parts.append(sp.S.One if term == symbol else term.diff(symbol))
    return sp.Add(*parts)
