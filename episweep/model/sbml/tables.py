"""A network sorted into the tables of a model file."""

import functools
import graphlib
from collections.abc import Iterable, Mapping

from episweep.errors import warn
from episweep.model.language.events import MAX_EVENTS
from episweep.model.language.expression import ExpressionError, Node, constant
from episweep.model.sbml.algebra import (
    ONE,
    ZERO,
    Refusal,
    mentions,
    substitute,
    symbol,
    to_text,
)
from episweep.model.sbml.events import Timeline
from episweep.model.sbml.jumps import plain_events, take_jumps
from episweep.model.sbml.network import Event, Network
from episweep.model.sbml.triggers import NotTimed, schedule


def to_tables(network: Network) -> dict[str, object]:
    """The tables of the model file that says the same as `network`."""
    if not network.rates:
        raise Refusal("nothing in it has a rate of change. Add a reaction or a rate rule.")
    if len(network.events) > MAX_EVENTS:
        raise Refusal(f"it has more than the limit of {MAX_EVENTS} events. Merge some.")
    _fill_unset(network)
    _refuse_circles(network)
    lost = _drop_recorders(network)
    targets = list(dict.fromkeys(name for event in network.events for name in event.values))
    changing = _spread({"t", *network.rates, *targets}, _uses(network.rules))
    for place, species in network.fixed_sizes.items():
        if place in changing:
            raise Refusal(
                f"the size of compartment '{place}' changes while '{species}' is a concentration "
                'in it, which is not supported. Use amounts: hasOnlySubstanceUnits="true".'
            )
    jumps = take_jumps(network, changing) if _needs_jumps(network, changing) else []
    timeline = Timeline(network, changing)
    lost |= _snapshots(network)
    courses = {x: timeline.course(x) for x in targets if x in timeline.targets and x not in lost}
    # The file's id goes to the value before any event, since that is what users will vary.
    current = {name: network.fresh(f"{name}_t") for name in courses}

    def now(tree: Node) -> Node:
        return substitute(tree, lambda name: symbol(current.get(name, name)))

    equations = {name: now(rate) for name, rate in network.rates.items()}
    lets = timeline.lets | {current[name]: course for name, course in courses.items()}
    lets |= {name: now(rule) for name, rule in network.rules.items() if name not in lost}
    initial, constants = _at_start(network, changing)
    used = mentions(*equations.values(), *lets.values(), *initial.values(), *constants.values())
    used |= mentions(*(tree for jump in jumps for tree in (jump.timing, *jump.values.values())))
    parameters, derived = {}, {}
    for name, tree in constants.items():
        if name in used or not (name in lost or name in network.literals):
            value = _value(name, tree)
            if value is None or name in network.literals:
                derived[name] = tree
            else:
                parameters[name] = value
    return {
        "description": network.description,
        "equations": {name: to_text(tree) for name, tree in equations.items()},
        "let": {name: to_text(tree) for name, tree in _in_order(derived | lets).items()},
        "parameters": parameters,
        "initial": {name: to_text(tree) for name, tree in initial.items()},
    } | ({"events": [jump.to_dict() for jump in jumps]} if jumps else {})


def _needs_jumps(network: Network, changing: set[str]) -> bool:
    """Whether any event moves the state or depends on it, or may come more than once."""
    try:
        for index, event in enumerate(plain_events(network, changing)):
            schedule(event, index, changing)
    except NotTimed:
        return True
    uses = _uses(network.rules)
    stateful = _spread(network.rates, uses)
    assigned = [pair for event in network.events for pair in event.values.items()]
    for name, value in assigned:
        uses.setdefault(name, set()).update(mentions(value))
    read = _spread((name for name, value in assigned if mentions(value) & stateful), uses)
    moves = any(name in network.rates for name, _ in assigned)
    return moves or bool(read & mentions(*network.rates.values()))


def _in_order(lets: dict[str, Node]) -> dict[str, Node]:
    """The file's order, but with each name ahead of its first use."""
    ordered: dict[str, Node] = {}

    def place(name: str) -> None:
        if name in lets and name not in ordered:
            for node in lets[name].names():
                place(node.name)
            ordered[name] = lets[name]

    for name in lets:
        place(name)
    return ordered


def _uses(formulas: Mapping[str, Node]) -> dict[str, set[str]]:
    return {name: mentions(tree) for name, tree in formulas.items()}


def _spread(sources: Iterable[str], uses: Mapping[str, set[str]]) -> set[str]:
    """The sources, and every name that depends on one of them."""
    users: dict[str, list[str]] = {}
    for name, used in uses.items():
        for source in used:
            users.setdefault(source, []).append(name)
    found, pending = set(), list(sources)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += users.get(name, [])
    return found


def _fill_unset(network: Network) -> None:
    used = {*network.rates} | mentions(
        *network.rates.values(), *network.rules.values(), *network.start.values()
    )
    for event in network.events:
        used |= {*event.values} | mentions(event.trigger, event.delay, *event.values.values())
    for name, kind in network.unset.items():
        if name not in used:
            continue
        if kind != "compartment":
            raise Refusal(f"'{name}' has no finite value at time 0. Give it one.")
        warn(f"The SBML compartment '{name}' has no size, so it is given size 1.")
        network.start[name] = ONE


def _refuse_circles(network: Network) -> None:
    try:
        graphlib.TopologicalSorter(_uses(network.rules | network.start)).prepare()
    except graphlib.CycleError as cycle:
        raise Refusal(
            f"its rules and initial assignments are circular: {' -> '.join(cycle.args[1][::-1])}. "
            "Write one of them without the others."
        ) from None


def _drop_recorders(network: Network) -> set[str]:
    """Leave out the events that the state triggers but that alter no rate, with what they set.

    Such an event notes the time of a peak, for example.
    """
    uses = _uses(network.rules)
    for event in network.events:
        read = mentions(event.trigger, event.delay, *event.values.values())
        for name in event.values:
            uses.setdefault(name, set()).update(read)
    stateful = _spread(network.rates, uses)
    needed = mentions(*network.rates.values()).union(network.fixed_sizes, network.rates)
    lost: set[str] = set()
    for event in list(network.events):
        affected = _spread(event.values, uses)
        if mentions(event.trigger, event.delay) & stateful and not affected & needed:
            network.events.remove(event)
            lost |= affected
            if affected:
                _warn_left_out(event, affected, "read them off a time course")
    return lost


def _warn_left_out(event: Event, names: set[str], mend: str) -> None:
    warn(
        f"The SBML {event.label} only records the state, in {', '.join(sorted(names))}, which no "
        f"equation uses and which are left out. For those values, {mend}."
    )


def _snapshots(network: Network) -> set[str]:
    """What depends on the state at the moment of an event, and alters no rate."""
    uses = _uses(network.rules)
    stateful = _spread(network.rates, uses)
    for event in network.events:
        for name, value in event.values.items():
            uses.setdefault(name, set()).update(mentions(value))
    lost: set[str] = set()
    for event in network.events:
        names = [name for name, value in event.values.items() if mentions(value) & stateful]
        if names:
            affected = _spread(names, uses)
            lost |= affected
            _warn_left_out(event, affected, "run until the time of the event")
    return lost


def _at_start(network: Network, changing: set[str]) -> tuple[dict[str, Node], dict[str, Node]]:
    """The initial state and the constants. A start that others use gets a name: I gives I_0."""
    named: dict[str, Node] = {}

    @functools.cache
    def first(name: str) -> Node:
        if name == "t":
            return ZERO
        if name in network.rates or (name in network.rules and name in changing):
            tree = network.rules[name] if name in network.rules else network.start[name]
            label = labels[name] = network.fresh(f"{name}_0")
            named[label] = substitute(tree, first)
            return symbol(label)
        return symbol(name)

    labels: dict[str, str] = {}
    start = {name: substitute(tree, first) for name, tree in network.start.items()}
    initial = {x: symbol(labels[x]) if x in labels else start[x] for x in network.rates}
    return initial, {x: tree for x, tree in start.items() if x not in initial} | named


def _value(name: str, tree: Node) -> float | None:
    try:
        return constant(tree, {})
    except ExpressionError as fault:
        raise Refusal(f"in the value of '{name}', {fault.problem}. {fault.mend}") from None
