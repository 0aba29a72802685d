"""The usual slips in a model that is otherwise valid."""

import functools
import itertools
import textwrap

import numpy as np
import sympy as sp

from episweep.errors import InputError, suggest, warn
from episweep.model.language.definition import Model, names_in_lets, series_of, used_names
from episweep.model.language.doubts import doubts
from episweep.model.structure.assembly import outline_of
from episweep.model.structure.flows import eliminated_compartments
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import flags_of, smeared
from episweep.model.structure.transmission import filled_without_infection, transmission
from episweep.model.symbolic.algebra import Expr, expanded_size, free_symbols
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.system import System, written
from episweep.model.symbolic.terms import Flow, donors, find_flows
from episweep.model.symbolic.timing import lasting, timing_of

_MAX_SLIPS = 10


def balance(system: System, total: str = "N") -> Expr:
    """The rate of change of the `total` of all compartments but the tallies."""
    net = dict(_accounts(system)[0])
    members = [system.symbols[name] for name in system.rates if name not in tallies(system)]
    # A rate that all share, such as natural death, is written once: mu*N.
    rates = [set(sp.Add.make_args(net.get(member, sp.S.Zero))) for member in members]
    shared = sp.Add(*set.intersection(*rates)) if len(members) > 1 else sp.S.Zero
    for member in members:
        net[member] = net.get(member, sp.S.Zero) - shared
    net[sp.Symbol(total)] = net.get(sp.Symbol(total), sp.S.Zero) + shared
    return sp.Add(*(sp.factor_terms(rate) * form for form, rate in net.items()))


def total_name(system: System) -> str:
    """N, unless the model means something else by it."""
    members = [system.symbols[name] for name in system.rates if name not in tallies(system)]
    taken = {*system.rates, *system.defaults}
    taken |= {name for name, value in system.lets.items() if value != sp.Add(*members)}
    return next(name for count in itertools.count() if (name := "N" + "_all" * count) not in taken)


@functools.lru_cache(maxsize=64)
def _accounts(system: System) -> tuple[dict[Expr, Expr], list[str]]:
    """The net coefficient of each form of flow, and the tallies, which are left out of it."""
    net: dict[Expr, Expr] = {}
    sinks, counters = structure_of(system).sinks, []

    def is_owed(flow: Flow) -> bool:
        owed = (x for x in sp.Add.make_args(net.get(flow.form, sp.S.Zero)) if x != 0)
        rate = free_symbols(flow.coefficient)
        return any(
            x.could_extract_minus_sign() and (not rate or rate & free_symbols(x)) for x in owed
        )

    for name in sorted(system.rates, key=lambda name: name in sinks):
        flows = system.flows[name]
        if name in sinks and name not in system.infected and flows and not any(map(is_owed, flows)):
            counters.append(name)
            continue
        for flow in flows:
            net[flow.form] = net.get(flow.form, sp.S.Zero) + _opened(flow.coefficient)
    return {form: rate for form, rate in net.items() if rate != 0}, counters


def _opened(coefficient: Expr) -> Expr:
    """With its brackets opened, so that -(a + b)*I cancels against a*I."""
    return sp.expand_mul(coefficient) if expanded_size(coefficient) <= 100 else coefficient


def tallies(system: System) -> list[str]:
    """Compartments such as cumulative cases, which only count flows that go somewhere else."""
    return list(dict.fromkeys([*_accounts(system)[1], *sorted(flags_of(system))]))


def slips(model: Model) -> list[str]:
    """What looks like a mistake."""
    system, used, shown = outline_of(model), used_names(model), names_in_lets(model)
    found = [
        f"The parameter {name} is unused" + (" by the equations." if name in shown else ".")
        for name in (*model.parameters, *model.tables)
        if name not in used
    ]
    found += [
        f"The infected compartment {name} has no outflow: nobody recovers from it or dies in it."
        for name in system.listed
        if all(flow.inward for flow in smeared(system).flows[name])
    ]
    found += _flow_slips(system) + _sign_slips(system)
    return doubts(model) + found + listing_slips(system) + timing_slips(system)


def _flow_slips(system: System) -> list[str]:
    # With a compartment eliminated, the flows to and from it are not to be seen.
    parts = {y for x in eliminated_compartments(system) for y in system.compartments_in(x)}
    found = [
        (flow, name, fault)
        for name, flows in system.flows.items()
        for flow in flows
        if (fault := _fault(system, name, flow, parts))
    ]
    return [
        f"The inflow {written(system, flow.term)} to {name} {fault}."
        if flow.inward
        else f"The outflow {written(system, -flow.term)} from {name} {fault}."
        for flow, name, fault in found[:_MAX_SLIPS]
    ]


def _fault(system: System, name: str, flow: Flow, parts: set[str]) -> str | None:
    infected, own = set(system.infected), system.flows[name]
    if not flow.inward and not flow.uses and not flow.term.has(sp.sin, sp.cos):
        rate = free_symbols(flow.term)
        if any(x.inward and not x.uses and rate & free_symbols(x.term) for x in own):
            return None  # it only lessens births, as in mu - p*mu
        return f"is constant: it goes on when {name} is empty, and drives {name} below zero"
    if not flow.inward and flow.needs and name not in flow.uses | parts:
        # It may only lessen an inflow, as in mu*(1 - p*I).
        lessened = (x for x in own if x.inward and x.form in (flow.form, 1))
        offset = any(
            x.form != 1 or free_symbols(x.term) & free_symbols(flow.term) for x in lessened
        )
        return None if offset else f"does not vanish with {name}"
    # Births and deaths rightly show in the balance, but a contact only moves people.
    left = _accounts(system)[0].get(flow.form)
    if parts or left is None or not (flow.needs & infected and flow.needs - infected):
        return None
    rate = free_symbols(flow.coefficient)
    if rate and not rate & free_symbols(left):
        return None
    if flow.inward:
        unmatched = name in infected and not donors(flow, system.flows)
        return "has no matching outflow: it shows in the balance" if unmatched else None
    # Crowding takes from S in proportion to S too, and a virus is lost with the cell it enters.
    crowding = any(x.uses == {name} and x.coefficient == flow.coefficient for x in own)
    absorbed = any(x.term == flow.term for other in infected for x in system.flows[other])
    if name in infected or crowding or absorbed:
        return None
    return "has no matching inflow: it shows in the balance"


def _sign_slips(system: System) -> list[str]:
    """Terms such as +mu*R in the equation of R, where mu is a rate of death."""
    own: dict[str, tuple[Expr, ...]] = {}
    for name, flows in system.flows.items():
        per_head = (_opened(x.coefficient) for x in flows if x.form == system.symbols[name])
        own[name] = sp.Add.make_args(sp.Add(*per_head))
    losses = {-x for rates in own.values() for x in rates if x.could_extract_minus_sign()}
    susceptible = transmission(system.flows).susceptible
    # Births into S from every class, b*(S + I + R), are a gain of S per head too.
    shared = {
        symbol
        for name, flows in system.flows.items()
        for flow in flows
        if flow.inward and flow.needs - {name} and not donors(flow, system.flows)
        for symbol in free_symbols(flow.coefficient)
    }

    def is_death(name: str, rate: Expr) -> bool:
        flows = system.flows
        if not rate.is_Symbol or rate in shared:
            return False
        is_entered = any(x.inward and set(donors(x, flows)) - {name} for x in flows[name])
        return rate in losses or (is_entered and name not in susceptible)

    return [
        f"The term {rate}*{name} makes {name} grow by itself. If it stands for deaths or another "
        "way out, its sign is wrong."
        for name, rates in own.items()
        for rate in rates
        if is_death(name, rate)
    ][:_MAX_SLIPS]


def listing_slips(system: System) -> list[str]:
    """What the model's list of the infected holds wrongly, or else what it lacks."""
    return (_healthy_slips(system) or _carrier_slips(system)) if system.listed else []


def _healthy_slips(system: System) -> list[str]:
    likely, susceptible = transmission(system.flows)
    starts = dict(zip(system.rates, system.start(system.defaults, 1)[:, 0], strict=True))
    born = filled_without_infection(system.flows, likely, set())
    present = {
        name for name in susceptible if starts[name] > 0 and _is_never_infected(system, name)
    }
    healthy = filled_without_infection(system.flows, likely, born | present)
    born |= {
        name
        for name in present
        if any(x.inward and set(donors(x, system.flows)) <= {name} for x in system.flows[name])
    }
    return [
        f"{name} is listed as infected, but "
        + ("births fill it" if name in born else "it holds hosts")
        + " with no infection at all, so outcomes and R0 will be wrong: a run can end 'endemic' "
        f"with no cases. Take {name} off the list. Likely: --infected {','.join(likely)}"
        for name in system.listed
        if likely and name in healthy
    ]


def _is_never_infected(system: System, name: str) -> bool:
    """Whether no contact leads straight into a compartment, as one does into a first infection."""
    return not any(x.inward and len(x.needs) > 1 for x in system.flows[name])


def _carrier_slips(system: System) -> list[str]:
    if not system.carriers:
        return []
    one = len(system.carriers) == 1
    return [
        f"{', '.join(system.carriers)} {'leads' if one else 'lead'} to new cases, so R0 "
        f"counts {'it' if one else 'them'} as infected. To say so, list "
        f"{', '.join(x for x in system.rates if x in system.infected)} as infected."
    ]


def trigger_slips(system: System, values: dict[str, float]) -> list[str]:
    """Conditions that hold from the start, where their event would have made a difference."""
    if not system.has_triggers:
        return []
    found, start = [], system.at(values, system.start(values, 1)[:, 0])
    for event in (x for x in system.events if x.condition is not None):
        changes = (value - system.symbols[name] for name, value in event.values.items())
        assert event.condition is not None
        holds, *changed = evaluate([event.condition, *changes], start)
        if holds and any(changed):
            text = written(system, event.condition)
            found.append(
                f"The condition {text} holds at t = 0, so its event waits until it turns true "
                f'anew. To have it fire at the start too, write when = "{text}*(t > 0)".'
            )
    return found[:1]


def require_values_until(model: Model, end: float | None) -> None:
    """Refuse a run that would pass the end of a series. None stands for the long run."""
    used = used_names(model) | names_in_lets(model)
    for name, series in series_of(model).items():
        if name in used and series.end < (np.inf if end is None else end):
            run = "the run has no end" if end is None else f"the run goes on to {end:g}"
            raise InputError(
                f"The series {name} ends at t = {series.end:.10g}, but {run}. Stop by then with "
                '--until or --times, or give the series after = "hold", or repeat = PERIOD.'
            )


def timing_slips(system: System) -> list[str]:
    return [
        f"The times at which {textwrap.shorten(text, 200, placeholder=' ...')} switches could not "
        "be solved for, so a brief pulse could be missed. Write it with comparisons that are "
        "linear in t."
        for text in sorted(map(to_text, timing_of(system).unscheduled))
    ]


def require_infected(model: Model) -> None:
    """Refuse a model that names no infected compartments, and point out a faulty list."""
    if model.infected:
        for slip in listing_slips(outline_of(model)):
            warn(slip)
        return
    raise InputError(missing_infected(model))


def missing_infected(model: Model) -> str:
    system = outline_of(model)
    # With no contact in sight, take beta*I*(1 - I/N) for one, and not for logistic growth.
    likely = (
        system.carriers
        or transmission(find_flows(system.rates, system.rates, system.defaults)).infected
    )
    hint = f"Likely: --infected {','.join(likely)}" if likely else suggest("", system.rates)
    return (
        f"The model {model.name} does not say which compartments are infected. Give --infected, "
        f'or put a line such as infected = ["I"] at the top of a model file. {hint}'
    )


def require_true_period(system: System, values: dict[str, float]) -> None:
    """Refuse a `forcing_period` at which the rates do not repeat."""
    timing = timing_of(system)
    if system.forcing_period is None or not timing.depends_on_time:
        return
    period, *switches = evaluate([system.forcing_period, *(t for t, _ in timing.switches)], values)
    if not 0 < period < np.inf:
        return
    late = max((time for time in switches if np.isfinite(time)), default=0.0) + 1000 * period
    times, rates = late + period * np.linspace(0.013, 0.987, 16), list(lasting(system).args)
    turns = period / np.array(evaluate((x.every for x in system.events if x.repeats), values))
    now, next_cycle = (system.probe(rates, 16, **values, t=times + lag) for lag in (0, period))
    swing = np.abs(now).max(axis=1, keepdims=True)
    is_off = (np.abs(turns - np.rint(turns)) > 1e-12 * turns).any()
    if timing.period is None or is_off or (np.abs(next_cycle - now) > 1e-4 * swing).any():
        raise InputError(
            f"forcing_period is {period:g}, but the rates do not repeat with that period. Correct "
            "it or remove it. A season that repeats is written with sin, cos or mod(t, 365)."
        )
