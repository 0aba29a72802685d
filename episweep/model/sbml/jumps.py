"""Events that no formula in time can express, as the [[events]] of a model file.

Whatever they set becomes a compartment, with a rate of zero if it had none.
"""

import dataclasses
import functools
from collections.abc import Collection
from dataclasses import dataclass

from episweep.model.language.expression import COMPARISONS, Node
from episweep.model.sbml.algebra import (
    ONE,
    TIME,
    ZERO,
    Refusal,
    add,
    compare,
    mentions,
    multiply,
    number,
    opposite,
    substitute,
    symbol,
    to_text,
    truth,
)
from episweep.model.sbml.network import Event, Network
from episweep.model.sbml.triggers import NotTimed, folded, schedule

# A trigger such as time > 2 is still false at 2, so its event comes later by this share.
_INSTANT = 1e-11


@dataclass(frozen=True)
class Jump:
    # "at" or "when", and the time or the condition.
    key: str
    timing: Node
    values: dict[str, Node]

    def to_dict(self) -> dict[str, object]:
        values = {name: to_text(value) for name, value in self.values.items()}
        return {self.key: to_text(self.timing), "set": values}


def written_out(network: Network, tree: Node, changing: Collection[str]) -> Node:
    """A tree with each rule that changes over time replaced by its formula."""

    @functools.cache
    def inlined(name: str) -> Node:
        is_rule = name in changing and name in network.rules
        return substitute(network.rules[name], inlined) if is_rule else symbol(name)

    return substitute(tree, inlined)


def plain_events(network: Network, changing: Collection[str]) -> list[Event]:
    """The events, with no changing rule in their triggers and delays."""
    return [
        dataclasses.replace(
            event,
            trigger=written_out(network, event.trigger, changing),
            delay=written_out(network, event.delay, changing),
        )
        for event in network.events
    ]


def take_jumps(network: Network, changing: Collection[str]) -> list[Jump]:
    """Turn all the events of a network into jumps, and give it the compartments that they need."""
    copies: list[Jump] = []
    jumps: list[Jump] = []
    for index, event in enumerate(plain_events(network, changing)):
        key, triggered, time, happens = _timing(network, event, index, changing)
        if happens == ZERO or not event.values:
            continue
        values = {x: written_out(network, tree, changing) for x, tree in event.values.items()}
        if event.values_from_trigger_time:
            # What may change between the trigger and the jump is copied, ahead of every jump.
            rivals = (x for x in jumps if _may_coincide(x, key, time))
            exposed = changing if event.delay != ZERO else {y for x in rivals for y in x.values}
            read = sorted(mentions(*values.values()).intersection(exposed) - {"t"})
            kept = {name: symbol(network.fresh(f"{name}_event{index + 1}")) for name in read}
            copies += [Jump(key, triggered, {kept[x].name: symbol(x) for x in read})] * bool(read)
            kept |= {"t": triggered} if key == "at" else {}
            values = {x: _replaced(tree, kept) for x, tree in values.items()}
        if happens != ONE:
            values = {
                name: add(multiply(happens, tree), multiply(opposite(happens), symbol(name)))
                for name, tree in values.items()
            }
        jumps.append(Jump(key, time, values))
    for name in (name for jump in copies for name in jump.values):
        network.start[name] = ZERO
    for name in (name for jump in (*jumps, *copies) for name in jump.values):
        network.rates.setdefault(name, ZERO)
    network.events.clear()
    return copies + jumps


def _replaced(tree: Node, new: dict[str, Node]) -> Node:
    return substitute(tree, lambda name: new.get(name, symbol(name)))


def _timing(
    network: Network, event: Event, index: int, changing: Collection[str]
) -> tuple[str, Node, Node, Node]:
    """The key of an event, when it is triggered, when it jumps, and whether it does at all."""
    try:
        firing = schedule(event, index, changing)
    except NotTimed:
        if event.delay != ZERO:
            raise Refusal(
                f"{event.label} has a delay, which is supported only after a trigger that gives "
                "one plain time, such as time >= 30. Remove the delay."
            ) from None
        condition = truth(event.trigger)
        _refuse_instants(network, event, condition)
        if event.fires_if_true_at_start:
            condition = multiply(condition, compare(">", TIME, ZERO))
        return "when", condition, condition, ONE
    times = [firing.triggered, firing.time]
    if firing.is_strict:
        lag = multiply(number(_INSTANT), Node("max", (firing.triggered, ONE)))
        lag = multiply(compare(">=", firing.opens, ZERO), lag)
        times = [folded(add(time, lag)) for time in times]
    return "at", times[0], times[1], firing.happens


def _refuse_instants(network: Network, event: Event, condition: Node) -> None:
    def flows(tree: Node) -> bool:
        if tree.kind == "name":
            return tree == TIME or network.rates.get(tree.name, ZERO) != ZERO
        return tree.kind not in (*COMPARISONS, "floor") and any(map(flows, tree.arguments))

    if any(x.kind in ("==", "!=") and any(map(flows, x.arguments)) for x in condition.walk()):
        raise Refusal(
            f"the trigger of {event.label} tests a changing value for equality, which holds only "
            "for an instant. Use >= or <=, and one event for each time."
        )


def _may_coincide(other: Jump, key: str, time: Node) -> bool:
    are_numbers = key == other.key == "at" and time.kind == other.timing.kind == "number"
    return not are_numbers or abs(time.value - other.timing.value) <= 1e-12 * abs(time.value)
