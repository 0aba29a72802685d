"""Several starts for one point, and what it means when they end differently."""

import numpy as np

from episweep.kernel.program import Program
from episweep.kernel.solution import Solution
from episweep.model.evaluate import Values, stacked
from episweep.model.flows import eliminated_compartments, susceptibles
from episweep.model.system import System, derivative
from episweep.outcomes import REACHED, Cause, Outcome

SEED, HEAVY = 1e-9, 0.98


def healthy_state(system: System, own: np.ndarray, disease_free: Values) -> np.ndarray:
    """The disease-free state, a row for each compartment; `own` start's values where it has none."""
    rows = [
        np.where(np.isfinite(disease_free[name]), disease_free[name], start)
        if name in system.uninfected
        else np.zeros_like(start)
        for name, start in zip(system.rates, own, strict=True)
    ]
    return np.array(rows)


def infect(
    program: Program,
    values: Values,
    healthy: np.ndarray,
    share: float,
    mix: np.ndarray | None = None,
) -> np.ndarray:
    """A healthy state with a share of its hosts moved to the infected compartments.

    Hosts stay within their own population, so conserved totals hold. `mix` weights the infected.
    """
    system = program.system
    row = {name: index for index, name in enumerate(system.rates)}
    spreading = program.structure.spreading or list(system.infected)
    weight = dict(zip(spreading, np.ones(len(spreading)) if mix is None else mix, strict=False))
    state, sources = healthy.copy(), susceptibles(system)
    populations: dict[tuple[str, ...], list[str]] = {}
    for name in spreading:
        if name in sources:
            populations.setdefault(tuple(sources[name]), []).append(name)
    for members, infected in populations.items():
        totals = [total for total in program.totals if members[0] in total and infected[0] in total]
        size = totals[0] if totals else {}
        donors = [
            x for x in system.uninfected if x in members or (x in size and len(program.totals) == 1)
        ]
        moved = sum(share * state[row[x]] * size.get(x, 1.0) for x in donors)
        state[[row[x] for x in donors]] *= 1 - share
        for name in infected:
            state[row[name]] += (
                moved * weight[name] / sum(map(weight.__getitem__, infected)) / size.get(name, 1.0)
            )

    # An eliminated compartment, such as N - I - R, gives up its share too.
    if remainders := eliminated_compartments(system):
        count, at = healthy.shape[1], system.at(values, state)
        slopes = [
            sum(weight[x] * derivative(total, system.symbols[x]) for x in spreading)
            for total in remainders
        ]
        with np.errstate(all="ignore"):
            room = stacked(remainders, at, count) / -stacked(slopes, at, count)
        room = np.where(room >= 0, room, np.inf).min(axis=0)
        for name in spreading:
            state[row[name]] += share * weight[name] * np.where(np.isfinite(room), room, 0.0)
    # With no hosts to draw on, the infection is measured against the whole state.
    empty = ~(state[[row[name] for name in spreading]].sum(axis=0) > 0)
    state[row[spreading[0]], empty] = share * np.maximum(healthy.sum(axis=0), 1.0)[empty]
    return state


def other_starts(
    program: Program, values: Values, own: np.ndarray, disease_free: Values, count: int
) -> list[np.ndarray]:
    """`count` starts beside the user's own: a tiny seed, a heavy infection, then those between."""
    healthy = healthy_state(program.system, own, disease_free)
    has_infection = _has_infection(program, own)
    starts = [infect(program, values, healthy, share) for share in (SEED, HEAVY)]
    if count == 1:  # whichever extreme the user's start is not
        rows = [list(program.system.rates).index(name) for name in program.system.infected]
        light = own[rows].sum(axis=0) < 1e-3 * starts[1][rows].sum(axis=0)
        return [np.where(light, starts[1], starts[0])]
    mixes = np.random.Generator(np.random.PCG64(0)).uniform(
        0.05, 1, (count, len(program.system.rates))
    )
    for index in range(count - 2):
        # The golden ratio spreads any number of shares evenly over the decades.
        share = HEAVY * 10 ** (-4 * ((0.2 + index * 0.6180339887) % 1))
        start = infect(program, values, healthy, share, mixes[index])
        # Every other start lies on the way to the user's, and so has some immunity too.
        starts.append(
            np.where(has_infection, 0.3 * start + 0.7 * own, start) if index % 2 else start
        )
    return starts


def _has_infection(program: Program, start: np.ndarray) -> np.ndarray:
    names = list(program.system.rates)
    return np.asarray(start[[names.index(x) for x in program.structure.spreading]].sum(axis=0) > 0)


def combine(
    program: Program, own_start: np.ndarray, own: Solution, others: list[Solution]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcome, the cause and the kinds of attractor reached, over all the starts."""
    runs = [own, *others]
    outcomes = np.array([run.outcome for run in runs])
    causes = np.array([run.cause for run in runs])
    # A start with no infection shows nothing about the attractors of an infection.
    idle = ~_has_infection(program, own_start) & (own.outcome == Outcome.disease_free)
    outcomes[0, idle] = Outcome.pending
    decided = np.isin(outcomes, list(REACHED))
    reached = sum(bit * (outcomes == kind).any(axis=0) for kind, bit in REACHED.items())

    several = np.zeros(len(idle), bool)
    first, points = decided.argmax(axis=0), np.arange(len(idle))
    centres = np.array([run.centre[: program.m] for run in runs])
    periods = np.array([run.period for run in runs])
    kind, centre, period = (
        outcomes[first, points],
        centres[first, :, points].T,
        periods[first, points],
    )
    for index in range(len(runs)):
        with np.errstate(all="ignore"):
            gap = np.abs(centres[index] - centre) / (
                np.abs(centre) + np.abs(centres[index]) + 1e-300
            )
        # The mean of an orbit that never repeats is known only roughly.
        allowed = np.where(kind == Outcome.endemic, 1e-4, np.where(np.isnan(period), 0.2, 5e-3))
        negligible = np.maximum(centre, centres[index]) < 1e-12 * centre.max(axis=0, initial=0.0)
        apart = ((gap > allowed) & ~negligible).any(axis=0) | (
            np.abs(periods[index] - period) > 0.01 * period
        )
        apart |= np.isnan(periods[index]) != np.isnan(period)
        several |= decided[index] & (
            (outcomes[index] != kind) | (apart & (kind != Outcome.disease_free))
        )

    # Two attractors are proof. One is not, while any start is undecided or has failed.
    cause = np.where(several, Cause.none, causes.max(axis=0))
    outcome = np.where(
        several, Outcome.multistable, np.where(cause > 0, outcomes.max(axis=0), kind)
    )
    return outcome.astype(np.int8), cause.astype(np.int8), np.asarray(reached).astype(np.int8)
