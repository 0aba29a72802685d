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


class NotTimed(Refusal):
    """A trigger that does not give one plain time."""


@dataclass(frozen=True, eq=False)
class Firing:
    """An event that happens at most once. Its trees hold constants alone."""

    event: Event
    index: int
    happens: Node
    triggered: Node
    time: Node
    # The time from which its trigger holds, even before 0; and whether only after that time.
    opens: Node
    is_strict: bool


def schedule(event: Event, index: int, changing: Collection[str]) -> Firing:
    """The firing of an event whose trigger and delay have their changing rules written out."""
    if (mentions(event.trigger) - {"t"}).intersection(changing):
        raise NotTimed
    for name in sorted(mentions(event.delay).intersection(changing)):
        raise Refusal(
            f"the delay of {event.label} depends on '{name}', which changes. Make it a constant."
        )
    condition = truth(event.trigger)
    tests = condition.arguments if condition.kind == "*" else (condition,)
    gates = [test for test in tests if "t" not in mentions(test)]
    bounds = [_bound(test) for test in tests if "t" in mentions(test)]
    opening = [bound for bound in bounds if bound[0] in (">", ">=", "==")]
    closing = [bound for bound in bounds if bound[0] in ("<", "<=")]
    if len(opening) > 1:
        raise NotTimed
    kind, start = opening[0] if opening else (">=", ZERO)
    opens = start
    if kind == "==":
        closing.append(("<=", start))
    # SBML fires on a change from false to true, so a trigger that holds at time 0 may never fire.
    if not event.fires_if_true_at_start:
        gates.append(compare(">=" if kind == ">" else ">", start, ZERO))
    elif kind == "==":
        gates.append(compare(">=", start, ZERO))
    else:
        start = folded(Node("max", (start, ZERO)))
    for test, end in closing:
        if (test, end) != ("<=", start) or kind == ">":
            gates.append(compare("<" if kind == ">" else test, start, end))
    delay = folded(event.delay)
    if delay.value < 0:
        raise Refusal(f"the delay of {event.label} is negative. Make it 0 or more.")
    if closing and delay != ZERO and not event.persistent:
        raise Refusal(
            f"{event.label} may be cancelled during its delay, which is not supported. "
            'Give its trigger persistent="true".'
        )
    return Firing(
        event, index, multiply(*gates), start, folded(add(start, delay)), opens, kind == ">"
    )


def _bound(test: Node) -> tuple[str, Node]:
    """A comparison solved for time: 2*time - a > 0 gives ('>', a/2)."""
    if test.kind not in COMPARISONS or test.kind == "!=":
        raise NotTimed
    left, right = test.arguments
    difference = add(left, negate(right))
    slope = folded(_slope(difference))
    if slope.kind != "number" or slope == ZERO:
        raise NotTimed
    offset = substitute(difference, lambda name: ZERO if name == "t" else Node("name", name=name))
    if slope.value > 0:
        terms = offset.arguments if offset.kind == "+" else (offset,)
        return test.kind, folded(multiply(add(*map(negate, terms)), invert(slope)))
    return _MIRRORED[test.kind], folded(multiply(offset, invert(negate(slope))))


def _slope(tree: Node) -> Node:
    timed = [argument for argument in tree.arguments if "t" in mentions(argument)]
    if not timed:
        return ONE if tree == TIME else ZERO
    if tree.kind == "+":
        return add(*(_slope(term) for term in timed))
    if tree.kind == "negate":
        return negate(_slope(timed[0]))
    if tree.kind == "*" and len(timed) == 1:
        return multiply(*(_slope(x) if x is timed[0] else x for x in tree.arguments))
    raise NotTimed


def folded(tree: Node) -> Node:
    """A time as a number, if it is one."""
    try:
        value = constant(tree, {})
    except ExpressionError:
        raise Refusal("the time of an event has no finite value. Change its numbers.") from None
    return tree if value is None else number(value)
