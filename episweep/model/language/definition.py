"""The checked, frozen model."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from episweep.errors import InputError, quoted, suggest
from episweep.model.language import typeset
from episweep.model.language.expression import Node
from episweep.names import INITIAL, canonical

EXPRESSION_TABLES = ("equations", "let", "initial", "new_infections", "disease_free")


@dataclass(frozen=True)
class Formula:
    """An expression as it was typed, and its tree."""

    text: str
    tree: Node


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A checked model, made by `load_model`.

    >>> import episweep
    >>> model = episweep.load_model("siqs")
    >>> model.compartments, model.infected, model.parameters["k"]
    (('S', 'I', 'Q'), ('I', 'Q'), 0.8)
    """

    name: str
    description: str
    infected: tuple[str, ...]
    _parameters: dict[str, float]
    # The keys are EXPRESSION_TABLES. Each [let] comes after those that it uses.
    _tables: dict[str, dict[str, Formula]]
    _forcing_period: Formula | None = field(default=None)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments, in the order of the equations."""
        return tuple(self._tables["equations"])

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter."""
        return dict(self._parameters)

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, which `load_model` accepts.

        >>> import episweep
        >>> episweep.load_model("siqs").to_dict()["equations"]["Q"]
        'sigma*I - (d + phi + mu)*Q'
        """
        data: dict[str, Any] = {"description": self.description, "infected": list(self.infected)}
        if self._forcing_period:
            data["forcing_period"] = self._forcing_period.text
        for table, formulas in self._tables.items():
            if table == "initial":
                data["parameters"] = self.parameters
            if formulas:
                data[table] = {name: formula.text for name, formula in formulas.items()}
        return data

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        lines = [f"  {x}' = {f.text}" for x, f in self._tables["equations"].items()]
        lines += [f"  {name} = {f.text}" for name, f in self._tables["let"].items()]
        return "\n".join([f"<episweep.Model {self.name}>", *lines])

    def _repr_latex_(self) -> str:
        rows = [
            rf"\frac{{d{typeset.name(x)}}}{{dt}} &= {typeset.expression(formula.tree)}"
            for x, formula in self._tables["equations"].items()
        ]
        rows += [
            f"{typeset.name(name)} &= {typeset.expression(formula.tree)}"
            for name, formula in self._tables["let"].items()
        ]
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"


def formulas(model: Model, table: str) -> Mapping[str, Formula]:
    """One of a model's tables of expressions."""
    return model._tables[table]


def forcing_period(model: Model) -> Formula | None:
    """The declared period of the rates, if any."""
    return model._forcing_period


def settable(model: Model) -> list[str]:
    """Every name that may be varied or set."""
    named = {*model.parameters, *formulas(model, "let")}
    starts = (INITIAL + name for name in model.compartments)
    return [*model.parameters, *(name for name in starts if name not in named)]


def settable_name(model: Model, name: object) -> str:
    """The stored form of a name that is to be varied or set."""
    stored = canonical(str(name))
    if stored in settable(model):
        return stored
    if stored in model.compartments:
        mend = f"It is a compartment: its initial value is '{INITIAL}{stored}'."
    elif stored in formulas(model, "let"):
        mend = "It is a [let] expression: use one of the parameters in it."
    else:
        mend = suggest(stored, settable(model))
    raise InputError(f"The model {model.name} has no parameter {quoted(name)}. {mend}")


def used_names(model: Model, replaced: Collection[str] = ()) -> set[str]:
    """The names on which a run depends, if the `replaced` initial values are given directly."""
    roots = [*formulas(model, "equations").values(), *formulas(model, "disease_free").values()]
    roots += [formula for x, formula in formulas(model, "initial").items() if x not in replaced]
    used = {node.name for formula in roots for node in formula.tree.names()}
    for name, formula in reversed(list(formulas(model, "let").items())):
        if name in used:
            used.update(node.name for node in formula.tree.names())
    return used


def names_in_lets(model: Model) -> set[str]:
    """The names that any [let] uses, whether or not the equations use it."""
    lets = formulas(model, "let").values()
    return {node.name for formula in lets for node in formula.tree.names()}
