"""The checked, frozen model."""

import copy
import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from episweep.errors import InputError, quoted, suggest
from episweep.model.language import typeset
from episweep.model.language.about import About
from episweep.model.language.expression import Node
from episweep.model.language.series import Series
from episweep.model.language.strata import Strata
from episweep.names import INITIAL, canonical

EXPRESSION_TABLES = ("equations", "let", "initial", "new_infections", "disease_free")
# The entries of a larger table can be set, but are not offered in messages nor read from headings.
_MOST_ENTRIES_LISTED = 10_000


@dataclass(frozen=True)
class Formula:
    """An expression as it was typed, and its tree."""

    text: str
    tree: Node
    # Those of its key, one for each stratum.
    indices: tuple[str, ...] = ()

    def key(self, name: str) -> str:
        """Its name with its indices, as in `S[i]`."""
        return f"{name}[{','.join(self.indices)}]" if self.indices else name


class Transfer(NamedTuple):
    """A line of [flows]. An end that is None lies outside the model."""

    giver: Node | None
    taker: Node | None
    rate: Formula


class Event(NamedTuple):
    """One of [[events]]. It has times `at`, or else a condition."""

    at: tuple[Formula, ...]
    every: Formula | None
    when: Formula | None
    # For each key, the entries that it names and their new value.
    assignments: dict[str, tuple[Node, Formula]]

    @property
    def timing(self) -> list[Formula]:
        """The formulas that say when it happens."""
        return [*self.at, *filter(None, (self.every, self.when))]

    @property
    def formulas(self) -> list[Formula]:
        return [*self.timing, *(formula for _, formula in self.assignments.values())]

    def to_dict(self) -> dict[str, object]:
        times = [time.text for time in self.at]
        found = {
            "at": times[0] if len(times) == 1 else times,
            "every": self.every and self.every.text,
            "when": self.when and self.when.text,
            "set": {key: formula.text for key, (_, formula) in self.assignments.items()},
        }
        return {key: value for key, value in found.items() if value}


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
    # The keys are EXPRESSION_TABLES. Each [let] comes after those that it uses. An array has one
    # formula, under its bare name, and the equations include the flows.
    _tables: dict[str, dict[str, Formula]]
    _forcing_period: Formula | None = field(default=None)
    _strata: Strata = field(default_factory=Strata)
    # The parameters that have strata. A list under [initial] is here too, as "initial 0" or so.
    _arrays: dict[str, np.ndarray] = field(default_factory=dict)
    _transfers: dict[str, Transfer] = field(default_factory=dict)
    # The tables as they were given, of a model with strata or flows.
    _given: dict[str, object] = field(default_factory=dict)
    _about: About = field(default_factory=About)
    _events: tuple[Event, ...] = ()
    _series: dict[str, Series] = field(default_factory=dict)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        """The compartments, in the order of the equations. Each entry, such as `S[40+]`, is one."""
        return tuple(x for name in self._tables["equations"] for x in self._strata.entries(name))

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter that has no strata."""
        return dict(self._parameters)

    @property
    def tables(self) -> dict[str, np.ndarray]:
        """The default values of each parameter that has strata."""
        return {name: values for name, values in self._arrays.items() if " " not in name}

    @property
    def strata(self) -> dict[str, tuple[str, ...]]:
        """The labels of each stratum."""
        return {name: stratum.labels for name, stratum in self._strata.declared.items()}

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, which `load_model` accepts.

        >>> import episweep
        >>> episweep.load_model("siqs").to_dict()["equations"]["Q"]
        'sigma*I - (d + phi + mu)*Q'
        """
        data: dict[str, Any] = {"description": self.description, "infected": list(self.infected)}
        if self._forcing_period:
            data["forcing_period"] = self._forcing_period.text
        if self._events:
            data["events"] = [event.to_dict() for event in self._events]
        if self._series:
            data["series"] = {one.key: one.to_dict() for one in self._series.values()}
        if self._given:
            return data | copy.deepcopy(self._given) | self._about.to_dict()
        for table, formulas in self._tables.items():
            if table == "initial":
                data["parameters"] = self.parameters
            if formulas:
                data[table] = {name: formula.text for name, formula in formulas.items()}
        return data | self._about.to_dict()

    @cached_property
    def _identity(self) -> str:
        data = self.to_dict()
        if self._given:  # a model file puts the tables that it lists by entry last
            data["parameters"] = dict(sorted(data.get("parameters", {}).items()))
        return hashlib.sha256(json.dumps(data).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        lines = [f"  {f.key(x)}' = {f.text}" for x, f in self._tables["equations"].items()]
        lines += [f"  {f.key(name)} = {f.text}" for name, f in self._tables["let"].items()]
        return "\n".join([f"<episweep.Model {self.name}>", *lines])

    def _repr_latex_(self) -> str:
        rows = [
            rf"\frac{{d{typeset.key(x, one.indices)}}}{{dt}} &= {typeset.expression(one.tree)}"
            for x, one in self._tables["equations"].items()
        ]
        rows += [
            f"{typeset.key(name, formula.indices)} &= {typeset.expression(formula.tree)}"
            for name, formula in self._tables["let"].items()
        ]
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"


def formulas(model: Model, table: str) -> Mapping[str, Formula]:
    """One of a model's tables of expressions."""
    return model._tables[table]


def with_equations(model: Model, equations: dict[str, Formula], more: dict[str, float]) -> Model:
    """A model with other equations, which may use some `more` parameters."""
    tables = model._tables | {"equations": equations}
    # Models are told apart by the text that they were given.
    given = model._given | {"equations": {x: one.text for x, one in equations.items()}}
    return replace(model, _parameters=model._parameters | more, _tables=tables, _given=given)


def forcing_period(model: Model) -> Formula | None:
    """The declared period of the rates, if any."""
    return model._forcing_period


def about_of(model: Model) -> About:
    return model._about


def events_of(model: Model) -> tuple[Event, ...]:
    return model._events


def series_of(model: Model) -> Mapping[str, Series]:
    """Each series, by its bare name."""
    return model._series


def strata_of(model: Model) -> Strata:
    return model._strata


def arrays_of(model: Model) -> Mapping[str, np.ndarray]:
    """Every table of numbers that the formulas name."""
    return model._arrays


def transfers_of(model: Model) -> Mapping[str, Transfer]:
    """The lines of [flows]."""
    return model._transfers


def families(model: Model) -> list[str]:
    """The compartments by their bare names, so that all the entries of an array count as one."""
    return list(model._tables["equations"])


def bare(name: str) -> str:
    """A name without the labels of its entry."""
    return name.partition("[")[0]


def scale_name(model: Model, table: str) -> str:
    """The name of the factor, 1 unless it is set or varied, on all the entries of a table."""
    taken = {*model._parameters, *model._arrays, *formulas(model, "let"), *families(model)}
    taken.update(model._series)
    name = f"scale_{table}"
    while name in taken:
        name += "_"
    return name


def scales(model: Model) -> dict[str, str]:
    """The table that each such factor scales."""
    return {scale_name(model, table): table for table in model.tables}


def is_initial(model: Model, name: str) -> bool:
    """Whether a name that may be set is an initial value, and not a parameter."""
    own = (*model._parameters, *model._arrays, *scales(model))
    return bare(name) not in own


def default_of(model: Model, name: str) -> float:
    """The value of a parameter or of an entry; of a whole table, its mean; and otherwise 0."""
    if name in scales(model):
        return 1.0
    if (table := model._arrays.get(bare(name))) is None:
        return model._parameters.get(name, 0.0)
    found = model._strata.locate(name)
    return float(table[found[1]] if found else table.mean())


def settable(model: Model) -> list[str]:
    """Every name that may be varied or set."""
    strata, named = model._strata, {*model.parameters, *formulas(model, "let")}
    small = [name for name, table in model.tables.items() if table.size <= _MOST_ENTRIES_LISTED]
    starts = (INITIAL + name for name in dict.fromkeys([*families(model), *model.compartments]))
    return [
        *model.parameters,
        *model.tables,
        *(name for name in starts if name not in named),
        *scales(model),
        *(entry for name in small for entry in strata.entries(name)),
    ]


def settable_name(model: Model, name: object) -> str:
    """The stored form of a name that is to be varied or set."""
    stored, strata = canonical(str(name)), model._strata
    if (found := strata.locate(stored)) and found[0] in model.tables:
        return strata.entry(*found)
    if (found := strata.locate(stored, INITIAL)) and found[0] in families(model):
        return INITIAL + strata.entry(*found)
    if stored in settable(model):
        return stored
    if bare(stored) in families(model):
        mend = f"It is a compartment: its initial value is '{INITIAL}{stored}'."
    elif bare(stored) in model._series:
        mend = "It is a series: multiply it by a parameter in the model, and use that."
    elif bare(stored) in formulas(model, "let"):
        mend = "It is a [let] expression: use one of the parameters in it."
    else:
        mend = suggest(stored, (x for x in settable(model) if x == bare(x)))
    raise InputError(f"The model {model.name} has no parameter {quoted(name)}. {mend}")


def used_names(
    model: Model, replaced: Collection[str] = (), watched: Collection[str] = ()
) -> set[str]:
    """The names on which a run and some `watched` names depend.

    The `replaced` initial values are given directly.
    """
    roots = [*formulas(model, "equations").values(), *formulas(model, "disease_free").values()]
    roots += [formula for x, formula in formulas(model, "initial").items() if x not in replaced]
    roots += [formula for event in model._events for formula in event.formulas]
    used = {node.name for formula in roots for node in formula.tree.names()}.union(watched)
    for name, formula in reversed(list(formulas(model, "let").items())):
        if name in used:
            used.update(node.name for node in formula.tree.names())
    return used


def names_in_lets(model: Model) -> set[str]:
    """The names that any [let] uses, whether or not the equations use it."""
    lets = formulas(model, "let").values()
    return {node.name for formula in lets for node in formula.tree.names()}
