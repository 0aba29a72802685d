"""The outputs of a model, by name."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from episweep.cube.schema import Variable, observables
from episweep.errors import InputError, quoted, suggest
from episweep.model.language.about import About
from episweep.model.language.definition import Model, about_of, bare, families, strata_of
from episweep.model.language.derived_names import own_names, r0_name
from episweep.model.language.strata import Stratum
from episweep.names import canonical, split_names
from episweep.outputs.kinds import KINDS, PLAIN, Compute, Kind, Need
from episweep.outputs.points import Points

# Every run has these, so a course of the same name is computed as `final_X`.
LABELS = ("outcome", "cause")


@dataclass(frozen=True)
class Output:
    kind: Kind
    # The X of a name such as `peak_X`.
    subject: str = ""
    # The dimensions that X has, and the names of its entries, if it is an array.
    strata: Mapping[str, Stratum] = field(default_factory=dict)
    entries: tuple[str, ...] = ()
    about: About = field(default_factory=About)

    @classmethod
    def of(cls, kind: Kind, subject: str, model: Model) -> "Output":
        strata = strata_of(model)
        entries = tuple(strata.entries(subject)) if strata.of(subject) else ()
        return cls(kind, subject, strata.dimensions(subject), entries, about_of(model))

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions that its value has beside those of the space."""
        return {name: len(one) for name, one in self.strata.items()} | dict(self.kind.sizes)

    def computed(self, compute: Compute, points: Points) -> np.ndarray:
        """Its array, with the points first and then its strata."""
        if not self.entries:
            return compute(points, self.subject)
        found = np.moveaxis(np.array([compute(points, entry) for entry in self.entries]), 0, 1)
        return found.reshape(len(found), *map(len, self.strata.values()), *found.shape[2:])

    def variable(self, dimensions: tuple[str, ...], is_course: bool = False) -> Variable:
        """The variable that holds it in a cube."""
        words = self.about.said_of(self.subject, "label") or self.subject
        attributes = {"long_name": self.kind.meaning.format(words), **self.kind.flags}
        if unit := self.about.unit(self.subject, self.kind.unit):
            attributes["units"] = unit
        dimensions = (*dimensions, *self.sizes, *["t"] * (is_course and not self.kind.flags))
        return Variable(dimensions, "int8" if self.kind.flags else "float64", attributes)


@functools.lru_cache(maxsize=64)
def outputs_of(model: Model) -> dict[str, Output]:
    """Every output that a model has."""
    found: dict[str, Output] = {}
    for name, kind in KINDS.items():
        if kind.subjects is None:
            found[name + kind.ending * (name in own_names(model))] = Output(
                kind, about=about_of(model)
            )
        for subject in kind.subjects(model) if kind.subjects else ():
            found.setdefault(f"{name}_{subject}", Output.of(kind, subject, model))
    return found


@functools.lru_cache(maxsize=64)
def courses_of(model: Model) -> dict[str, Output]:
    """Every output that has a value at each time. The model's own names come first."""
    found = {name: one for name, one in outputs_of(model).items() if one.kind.course}
    return found | {x: Output.of(PLAIN, x, model) for x in observables(model) if x not in LABELS}


def standard_outputs(model: Model, starts: int) -> list[str]:
    """The outputs that a cube holds unasked."""
    finals = [f"final_{name}" for name in families(model)]
    return ["outcome", "cause", *["reached"] * (starts > 1), r0_name(model), *finals]


def left_out(model: Model, without: object) -> list[str]:
    """The checked names of `without`."""
    names = listed_names(without)
    for name in (name for name in names if name not in ("R0", r0_name(model))):
        raise InputError(f"--without takes R0, which alone costs time, and not {quoted(name)}.")
    return [r0_name(model)] * bool(names)


def listed_names(given: object) -> list[str]:
    """Names from a list, or from text with commas."""
    if not isinstance(given, str | Sequence | np.ndarray | None):
        raise InputError(f"Outputs are given as a list of names, not as {quoted(given)}.")
    listed = [given] if isinstance(given, str) else [] if given is None else given
    names = (canonical(name) for text in listed for name in split_names(str(text)))
    return list(dict.fromkeys(names))


def output_names(model: Model, given: object, starts: int = 1) -> list[str]:
    """Checked names of outputs that have one value for a whole run."""
    known = outputs_of(model)
    choices = [x for x, one in known.items() if one.kind.value and (x != "reached" or starts > 1)]
    names = _by_label(model, listed_names(given), known)
    for name in (name for name in names if name not in choices):
        if name in known and known[name].kind.course:
            raise InputError(
                f"{name} has a value at each time. Keep it in `episweep simulate`, or give "
                "`episweep sensitivity` some --times."
            )
        raise _unknown(
            model, name, choices, f"final_{name}" if name in observables(model) else name
        )
    return names


def course_names(model: Model, given: object) -> list[str]:
    """Checked names of outputs that have a value at each time."""
    choices = [
        x for x in dict.fromkeys([*observables(model), *courses_of(model)]) if x not in LABELS
    ]
    names = [
        f"final_{x}" if x in LABELS and x in own_names(model) else x
        for x in _by_label(model, listed_names(given), courses_of(model))
    ]
    for name in (name for name in names if name not in choices):
        if name in outputs_of(model):
            raise InputError(
                f"{name} has one value for a whole run. Over time, ask for X, total_X (its "
                "integral so far), interval_X or Rt; in `sensitivity`, you may drop --times."
            )
        raise _unknown(model, name, choices, name)
    return names


def _by_label(model: Model, names: list[str], known: Mapping[str, Output]) -> list[str]:
    """The names, with each entry, such as `final_S[3]`, spelt as it is stored."""
    strata, found = strata_of(model), []
    for name in names:
        whole = known.get(bare(name))
        prefix = bare(name).removesuffix(whole.subject) if whole else ""
        located = strata.locate(name, prefix) if whole and name not in known else None
        found.append(prefix + strata.entry(*located) if located else name)
    return list(dict.fromkeys(found))


def _unknown(model: Model, name: str, choices: list[str], hint: str) -> InputError:
    kind, _, subject = name.partition("_")
    if kind in KINDS and KINDS[kind].need is Need.crossings and subject in observables(model):
        return InputError(
            f"{kind}_X takes a [let] name that holds a condition. Add one to the model, such as "
            f'high = "{subject} > 100", and keep {kind}_high.'
        )
    if name in KINDS and (renamed := name + KINDS[name].ending) in choices:
        return InputError(f"{name} is the model's own name, so that output is called {renamed}.")
    return InputError(
        f"Unknown output {quoted(name)}. {suggest(hint, (x for x in choices if x == bare(x)))}"
    )
