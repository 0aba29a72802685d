"""A model as a system of SymPy equations."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from episweep.errors import InputError
from episweep.model.algebra import TIME, Expr, convert
from episweep.model.definition import Formula, Model, forcing_period, formulas
from episweep.model.evaluate import Values, evaluate, stacked
from episweep.model.expression import ExpressionError
from episweep.names import INITIAL


@dataclass(frozen=True, eq=False)
class System:
    """Equations with every [let] written out. Symbols carry the user's names."""

    rates: dict[str, Expr]
    initial: dict[str, Expr]
    infected: tuple[str, ...]
    defaults: dict[str, float]
    lets: dict[str, Expr] = field(default_factory=dict)
    new_infections: dict[str, Expr] = field(default_factory=dict)
    disease_free: dict[str, Expr] = field(default_factory=dict)
    forcing_period: Expr | None = None

    @functools.cached_property
    def symbols(self) -> dict[str, Expr]:
        """The symbol of each compartment."""
        return {name: sp.Symbol(name) for name in self.rates}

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

    def block(self, names: list[str]) -> list[list[Expr]]:
        """The Jacobian of some compartments with respect to the same ones."""
        return [[self.jacobian.get((a, b), sp.S.Zero) for b in names] for a in names]

    def compartments_in(self, expression: Expr) -> list[str]:
        """The compartments on which an expression depends."""
        free = expression.free_symbols
        return [name for name, symbol in self.symbols.items() if symbol in free]

    def without_infection(self, expression: Expr) -> Expr:
        return expression.xreplace({self.symbols[name]: sp.S.Zero for name in self.infected})

    def observable(self, name: str) -> Expr:
        """A compartment, a [let] name or the sum of the infected."""
        if name in self.symbols or name in self.lets:
            return self.symbols.get(name, self.lets.get(name))
        return sp.Add(*(self.symbols[member] for member in self.infected))

    def start(self, values: Values, count: int) -> np.ndarray:
        """The initial state at each point, a row for each compartment."""
        given = [
            sp.Symbol(INITIAL + name) if INITIAL + name in values else self.initial[name]
            for name in self.rates
        ]
        return stacked(given, values, count)

    def at(self, values: Values, state: np.ndarray, time: Any = 0.0) -> dict[str, Any]:
        """`values` with a state and a time added, ready to evaluate any expression."""
        return {**values, **dict(zip(self.rates, state, strict=True)), TIME.name: time}

    def probe(self, expressions: list[Expr], count: int, **fixed: Any) -> np.ndarray:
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


def derivative(expression: Expr, symbol: Expr) -> Expr:
    """The derivative, skipping the terms that lack the symbol, on which SymPy spends most."""
    parts = []
    for term in sp.Add.make_args(expression):
        if symbol in term.free_symbols:
            factor, rest = term.as_independent(symbol, as_Add=False)
            parts.append(factor if rest == symbol else factor * rest.diff(symbol))
    return sp.Add(*parts)


@functools.lru_cache(maxsize=64)
def system_of(model: Model) -> System:
    """The equations of a model."""
    names = {"pi": sp.pi, "t": TIME}
    names |= {name: sp.Symbol(name) for name in (*model.parameters, *model.compartments)}
    for name, formula in formulas(model, "let").items():
        names[name] = _converted(formula, names, f"[let] {name}")

    def table(key: str) -> dict[str, Expr]:
        entries = formulas(model, key).items()
        return {name: _converted(formula, names, f"[{key}] {name}") for name, formula in entries}

    period = forcing_period(model)
    return System(
        rates=table("equations"),
        initial=table("initial"),
        infected=model.infected,
        defaults=model.parameters,
        lets={name: names[name] for name in formulas(model, "let")},
        new_infections=table("new_infections"),
        disease_free=table("disease_free"),
        forcing_period=_converted(period, names, "forcing_period") if period else None,
    )


def claim_of(model: Model, formula: Formula, what: str) -> Expr:
    """An expression from outside the model file, with the model's [let] names written out."""
    names = {node.name: sp.Symbol(node.name) for node in formula.tree.names()}
    if "pi" not in (*model.parameters, *model.compartments):
        names["pi"] = sp.pi
    return _converted(formula, names | system_of(model).lets, what)


def _converted(formula: Formula, names: dict[str, Expr], where: str) -> Expr:
    try:
        expression = convert(formula.tree, names)
    except ExpressionError as fault:
        raise InputError(f"In {where}, {fault.problem}. {fault.mend}") from None
    if expression.has(sp.zoo, sp.nan, sp.oo, sp.I):
        raise InputError(f"{where} has no real value anywhere. Check its divisors and logarithms.")
    return expression
