"""[[events]]: jumps in the state, at given times or when a condition turns true."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from episweep.errors import InputError, quoted, suggest
from episweep.model.language.arrays import has_axes, require_keys
from episweep.model.language.definition import Event, Formula
from episweep.model.language.expression import COMPARISONS, ExpressionError, Node, constant
from episweep.model.language.formula import FormulaReader
from episweep.model.language.indices import free_indices
from episweep.model.language.keys import Key, read_key
from episweep.model.language.pieces import Piece, assembled
from episweep.model.language.strata import Strata

MAX_EVENTS, MAX_TIMES = 200, 2000

_EXAMPLE = 'a line [[events]], then at = 30 or when = "I > 0.1", then set = { S = "0.5*S" }'


def read_events(
    given: object,
    reader: FormulaReader,
    compartments: Collection[str],
    lets: Mapping[str, Formula],
    changing: Collection[str],
    target: Callable[[Key, str], Node],
) -> tuple[Event, ...]:
    """The checked events. `changing` are the names that may not stand in a time."""
    if not isinstance(given, list | tuple) or not all(isinstance(x, Mapping) for x in given):
        raise InputError(f"each event is a table of its own: {_EXAMPLE}.")
    if len(given) > MAX_EVENTS:
        raise InputError(
            f"{len(given):,} events are beyond the limit of {MAX_EVENTS}. Give one event a list "
            "of times, and take its amounts from a series."
        )
    events = []
    for count, table in enumerate(given, start=1):
        own = replace(reader, source=f"{reader.source}, event {count}")
        try:
            events.append(_Reader(own, compartments, lets, changing, target).event(table))
        except InputError as error:
            text = str(error).removeprefix(f"{reader.source}: ")
            raise InputError(
                text if text.startswith(own.source) else f"{own.source}: {text}"
            ) from None
    if sum(len(event.at) for event in events) > MAX_TIMES:
        raise InputError(f"the events list over {MAX_TIMES:,} times. Use every for even ones.")
    return tuple(events)


@dataclass(frozen=True)
class _Reader:
    reader: FormulaReader
    compartments: Collection[str]
    lets: Mapping[str, Formula]
    changing: Collection[str]
    target: Callable[[Key, str], Node]

    def event(self, table: Mapping[str, object]) -> Event:
        require_keys(table, ("at", "every", "when", "set"), "it")
        if "when" in table and ("at" in table or "every" in table):
            raise InputError(
                "it has both a time and a condition. Keep one. To act at set times only if a "
                'condition holds, write set = { S = "ifelse(I > 0.1, 0.5*S, S)" }.'
            )
        if "when" not in table and "at" not in table:
            raise InputError('it needs a time, such as at = 0, or a condition: when = "I > 0.1".')
        assignments = self.assignments(table.get("set"))
        indices = dict.fromkeys(x for _, formula in assignments.values() for x in formula.indices)
        if "when" in table:
            when = self.formula("when", table["when"], indices)
            if not self.compares(when.tree):
                raise InputError(f'when = {quoted(when.text)} compares nothing. Write "I > 0.1".')
            return Event((), None, when, assignments)
        given = table["at"]
        given = np.asarray(given).tolist() if has_axes(given) else given
        listed = given if isinstance(given, list | tuple | range) else [given]
        if not 0 < len(listed) <= MAX_TIMES:
            raise InputError(f"at lists {len(listed):,} times. Give 1 to {MAX_TIMES:,}.")
        at = tuple(self.time("at", time, indices) for time in listed)
        every = self.time("every", table["every"], indices) if "every" in table else None
        if every and (interval := constant(every.tree, {})) is not None and interval <= 0:
            raise InputError("every must be above zero. Give the time from one event to the next.")
        return Event(at, every, None, assignments)

    def compares(self, tree: Node) -> bool:
        """Whether a tree holds a comparison, itself or in a [let] name."""
        trees, seen = [tree], set[str]()
        for one in trees:
            new = {node.name for node in one.names() if node.name in self.lets} - seen
            trees += [self.lets[name].tree for name in new]
            seen |= new
        return any(node.kind in COMPARISONS for one in trees for node in one.walk())

    def formula(self, key: str, value: object, indices: Collection[str]) -> Formula:
        """One that may use the indices of the assignments, and is then one for each group."""
        summed = re.findall(r"\bsum\s*\(\s*(\w+)", str(value))
        free = tuple(index for index in indices if index not in summed)
        formula = replace(self.reader, indices=free).formula("events", key, value)
        return replace(formula, indices=tuple(free_indices(formula.tree)))

    def time(self, key: str, value: object, indices: Collection[str]) -> Formula:
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", str(value)):
            raise InputError(f"{key} = {quoted(str(value))} is a date. Give the value of t.")
        formula = self.formula(key, value, indices)
        for node in formula.tree.names():
            if node.name in self.changing:
                mend = "Use numbers and parameters alone here, or give a condition under when."
                fault = ExpressionError(node.column, f"'{node.name}' changes over time", mend)
                raise self.reader.located("events", key, formula.text, fault)
        return formula

    def assignments(self, given: object) -> dict[str, Piece]:
        if not isinstance(given, Mapping) or not given:
            raise InputError('it needs the new values, as in set = { S = "0.5*S" }.')
        found: dict[str, Piece] = {}
        for text, value in given.items():
            key = read_key(text, "events")
            self.require_compartment(key.name)
            if str(key) in found:
                raise InputError(f"it sets '{key}' twice, in two spellings. Keep one.")
            target = self.target(key, "events")
            reader = replace(self.reader, indices=tuple(free_indices(target)))
            found[str(key)] = target, reader.formula("events", "set", value)
        for name in {target.name for target, _ in found.values()}:
            own = [piece for piece in found.values() if piece[0].name == name]
            assembled(
                name, own, self.reader.scope.strata or Strata(), "events", False
            )  # refuses overlaps
        return found

    def require_compartment(self, name: str) -> None:
        if name in self.compartments:
            return
        mend = suggest(name, self.compartments)
        if name in self.reader.scope.known and name != "t":
            mend = f'To make it one, put {name} = "0" under [equations], and its first value '
            mend += "under [initial], in place of its present line."
        raise InputError(f"it sets {quoted(name)}, but only a compartment can be set. {mend}")
