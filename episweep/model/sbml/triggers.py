"""When an event happens, worked out from its trigger and delay."""

from collections.abc import Collection
from dataclasses import dataclass

from episweep.model.language.expression import COMPARISONS, ExpressionError, Node, constant
from episweep.model.sbml.algebra import (
    ONE,
    TIME,
    ZERO,
    Refusal,
    add,
    compare,
    invert,
    mentions,
    multiply,
    negate,
    number,
    substitute,
    truth,
)
from episweep.model.sbml.network import Event

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@dataclass(frozen=True, eq=False)
class Firing:
    """An event that happens at most once. All three trees hold constants alone."""

    event: Event
    index: int
    happens: Node
    triggered: Node
    time: Node


def schedule(event: Event, index: int, changing: Collection[str]) -> Firing:
    """The firing of an event whose trigger and delay have their changing rules written out."""
    for name in sorted(mentions(event.trigger) - {"t"} | mentions(event.delay)):
        if name in changing:
            raise Refusal(
                f"the timing of {event.label} depends on '{name}', which changes. Only timed "
                "events are supported: use a trigger such as time >= 30, or a piecewise rate."
            )
    condition = truth(event.trigger)
    tests = condition.arguments if condition.kind == "*" else (condition,)
    gates = [test for test in tests if "t" not in mentions(test)]
    bounds = [_bound(test, event) for test in tests if "t" in mentions(test)]
    opening = [bound for bound in bounds if bound[0] in (">", ">=", "==")]
    closing = [bound for bound in bounds if bound[0] in ("<", "<=")]
    if len(opening) > 1:
        raise _not_timed(event)
    kind, start = opening[0] if opening else (">=", ZERO)
    if kind == "==":
        closing.append(("<=", start))
    # SBML fires on a change from false to true, so a trigger that holds at time 0 may never fire.
    if not event.fires_if_true_at_start:
        gates.append(compare(">=" if kind == ">" else ">", start, ZERO))
    elif kind == "==":
        gates.append(compare(">=", start, ZERO))
    else:
        start = _folded(Node("max", (start, ZERO)))
    for test, end in closing:
        if (test, end) != ("<=", start) or kind == ">":
            gates.append(compare("<" if kind == ">" else test, start, end))
    delay = _folded(event.delay)
    if delay.value < 0:
        raise Refusal(f"the delay of {event.label} is negative. Make it 0 or more.")
    if closing and delay != ZERO and not event.persistent:
        raise Refusal(
            f"{event.label} may be cancelled during its delay, which is not supported. "
            'Give its trigger persistent="true".'
        )
    return Firing(event, index, multiply(*gates), start, _folded(add(start, delay)))


def _bound(test: Node, event: Event) -> tuple[str, Node]:
    """A comparison solved for time: 2*time - a > 0 gives ('>', a/2)."""
    if test.kind not in COMPARISONS or test.kind == "!=":
        raise _not_timed(event)
    left, right = test.arguments
    difference = add(left, negate(right))
    slope = _folded(_slope(difference, event))
    if slope.kind != "number" or slope == ZERO:
        raise _not_timed(event)
    offset = substitute(difference, lambda name: ZERO if name == "t" else Node("name", name=name))
    if slope.value > 0:
        terms = offset.arguments if offset.kind == "+" else (offset,)
        return test.kind, _folded(multiply(add(*map(negate, terms)), invert(slope)))
    return _MIRRORED[test.kind], _folded(multiply(offset, invert(negate(slope))))


def _slope(tree: Node, event: Event) -> Node:
    timed = [argument for argument in tree.arguments if "t" in mentions(argument)]
    if not timed:
        return ONE if tree == TIME else ZERO
    if tree.kind == "+":
        return add(*(_slope(term, event) for term in timed))
    if tree.kind == "negate":
        return negate(_slope(timed[0], event))
    if tree.kind == "*" and len(timed) == 1:
        return multiply(*(_slope(x, event) if x is timed[0] else x for x in tree.arguments))
    raise _not_timed(event)


def _folded(tree: Node) -> Node:
    try:
        value = constant(tree, {})
    except ExpressionError:
        raise Refusal("the time of an event has no finite value. Change its numbers.") from None
    return tree if value is None else number(value)


def _not_timed(event: Event) -> Refusal:
    return Refusal(
        f"the trigger of {event.label} is not supported, as it does not give one plain time. "
        "Write one event for each time, with a trigger such as time >= 30."
    )
