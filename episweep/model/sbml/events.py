"""Timed events to formulas: each parameter that they set becomes a step function of time."""

import functools
import itertools
from collections.abc import Callable, Collection

from episweep.model.language.expression import Node
from episweep.model.sbml.algebra import (
    ONE,
    TIME,
    ZERO,
    Refusal,
    add,
    compare,
    mentions,
    multiply,
    opposite,
    substitute,
    symbol,
)
from episweep.model.sbml.jumps import plain_events, written_out
from episweep.model.sbml.network import Network
from episweep.model.sbml.triggers import Firing, schedule

MAX_VALUES = 1000


class Timeline:
    """The events of a network in order, even where that order depends on parameters."""

    def __init__(self, network: Network, changing: Collection[str]) -> None:
        self.network, self.changing = network, changing
        # The values that events compute from the values that earlier events set.
        self.lets: dict[str, Node] = {}
        self.value = functools.cache(self._value)
        self.firings = []
        for index, event in enumerate(plain_events(network, changing)):
            firing = schedule(event, index, changing)
            if firing.happens != ZERO:
                self.firings.append(firing)
        self.targets = {name for firing in self.firings for name in firing.event.values}

    def course(self, name: str) -> Node:
        """The value of a parameter at time t. Its own name stands for its value at first."""
        firings = [firing for firing in self.firings if name in firing.event.values]
        for a, b in itertools.combinations(firings, 2):
            together = a.time == b.time and a.happens == b.happens
            if together and a.event.values[name] != b.event.values[name]:
                raise Refusal(
                    f"{a.event.label} and {b.event.label} set '{name}' at the same time, in an "
                    "order that SBML leaves open. Give them distinct times."
                )
        return self.latest(name, tuple(self.firings), lambda x: compare(">=", TIME, x.time))

    def latest(self, name: str, among: tuple[Firing, ...], past: Callable[[Firing], Node]) -> Node:
        """The value from the last of the events that are `past`, as a sum of gated terms."""
        done = {
            firing: multiply(firing.happens, past(firing))
            for firing in among
            if name in firing.event.values
        }
        terms = []
        for last in (None, *sorted(done, key=_order)):
            later = {
                other: ONE if last is None else _precedes(last, other.time, other.index)
                for other in done
                if other is not last
            }
            # Of the events that are sure to follow, only the first can end this step.
            sure = [x for x in later if later[x] == x.happens == ONE and x.time.kind == "number"]
            for other in sorted(sure, key=_order)[1:]:
                del later[other]
            stands = multiply(*(opposite(multiply(done[x], later[x])) for x in later))
            if last is None:
                terms.append(multiply(stands, symbol(name)))
            elif (gate := multiply(done[last], stands)) != ZERO:
                earlier = (x for x in among if x is not last and _seen_by(x, last) != ZERO)
                terms.append(multiply(gate, self.value(last, name, tuple(earlier))))
        return add(*terms)

    def _value(self, firing: Firing, name: str, earlier: tuple[Firing, ...]) -> Node:
        """What an event assigns. Leaving it out of `earlier` keeps the formulas from circling."""
        formula = written_out(self.network, firing.event.values[name], self.changing)

        def then(used: str) -> Node:
            if used == "t":
                return firing.triggered if firing.event.values_from_trigger_time else firing.time
            if used in self.targets:
                return self.latest(used, earlier, lambda other: _seen_by(other, firing))
            return symbol(used)

        value = substitute(formula, then)
        if not value.arguments or not mentions(formula) & self.targets:
            return value
        if len(self.lets) >= MAX_VALUES:
            raise Refusal(
                f"too many events build on each other's values of '{name}' in an order that "
                "depends on parameters. Give some of them numbers as times."
            )
        label = self.network.fresh(f"{name}_event{firing.index + 1}")
        self.lets[label] = value
        return symbol(label)


def _order(firing: Firing) -> tuple[bool, float, int]:
    return firing.time.kind != "number", firing.time.value, firing.index


def _precedes(firing: Firing, time: Node, index: int) -> Node:
    """Whether a firing comes before a time. On a tie, it does if its index is the lower."""
    if firing.time == time:
        return ONE if firing.index < index else ZERO
    return compare("<=" if firing.index < index else "<", firing.time, time)


def _seen_by(firing: Firing, other: Firing) -> Node:
    """Whether a firing has taken effect when the `other` event computes its values."""
    if other.event.values_from_trigger_time:
        return _precedes(firing, other.triggered, -1)
    return _precedes(firing, other.time, other.index)
