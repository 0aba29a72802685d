"""Several starts for one point, which keep its conserved totals.

A state has a row for each compartment, in the model's order, and a column for each point.
"""

import numpy as np

from episweep.dynamics.attractors.hosts import Remainder, hosts_of
from episweep.kernel.codegen.program import Program, program_of
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.system import System

SEED, HEAVY = 1e-9, 0.98
# What is kept of something that must be rare but not absent: from zero, it could never grow.
_TRACE = 1e-6


def _move(
    system: System, state: np.ndarray, givers: list[str], share: float, takers: Values
) -> None:
    """Move a share of each of `givers` to those of `takers` in its population, by their weights."""
    moves, row = hosts_of(system).moves, {name: index for index, name in enumerate(system.rates)}
    for name in givers:
        worths = {x: worth for x, worth in moves.get(name, {}).items() if x in takers}
        if worths:
            portion = share * state[row[name]] / sum(takers[x] for x in worths)
            state[row[name]] *= 1 - share
            for taker, worth in worths.items():
                state[row[taker]] += portion * takers[taker] * worth


def healthy_state(system: System, own: np.ndarray, disease_free: Values) -> np.ndarray:
    """The disease-free state with the conserved totals of the `own` start.

    Where there is none, it is that start with the infected counted back as susceptible.
    """
    cured, infected = own.copy(), list(system.infected)
    for takers in (hosts_of(system).susceptible, system.uninfected):
        _move(system, cured, infected, 1.0, dict.fromkeys(takers, 1.0))
    cured[system.rows(infected)] = 0.0
    state = cured.copy()
    for name, row in zip(system.uninfected, system.rows(system.uninfected), strict=True):
        state[row] = np.where(np.isfinite(disease_free[name]), disease_free[name], cured[row])

    # A state given under [disease_free] need not have the totals of the start.
    totals = [
        np.array([total.get(name, 0.0) for name in system.rates])
        for total in program_of(system).resting_totals
    ]
    with np.errstate(all="ignore"):
        for weights in totals:
            if weights.min() >= 0:
                ratio = (weights @ cured) / (weights @ state)
                state[weights > 0] *= np.where(np.isfinite(ratio), ratio, 1.0)
        usable = state.min(axis=0) >= -1e-9 * state.max(axis=0)
        for weights in totals:
            usable &= np.abs(weights @ (state - cured)) <= 1e-9 * (np.abs(weights) @ cured)
    return np.where(usable, (1 - _TRACE) * np.maximum(state, 0.0) + _TRACE * cured, cured)


def infect(
    program: Program,
    values: Values,
    healthy: np.ndarray,
    share: float,
    mix: np.ndarray | None = None,
) -> np.ndarray:
    """A healthy state with a share of all its hosts moved to the spreading compartments.

    Hosts stay within their own population, so conserved totals hold. `mix` weights the spreading
    compartments. One that holds no hosts, such as a reservoir, gets what the others sustain.
    """
    system = program.system
    spreading = program.structure.spreading or list(system.infected)
    weights = dict(zip(spreading, np.ones(len(spreading)) if mix is None else mix, strict=False))
    state = _moved(system, values, healthy, system.uninfected, share, weights)
    conserved = {name for total in program.resting_totals for name in total}
    free = [name for name in spreading if name not in conserved]
    with np.errstate(all="ignore"):
        _sustain(system, values, state, free)
        # With no hosts to draw on, the infection is measured against the whole state.
        for name, row in zip(free, system.rows(free), strict=True):
            size = share * weights[name] / sum(weights.values()) * np.fmax(healthy.sum(axis=0), 1.0)
            state[row] = np.where(state[row] > 0, state[row], size)
        return _within_remainders(system, values, healthy, state)


def _moved(
    system: System, values: Values, old: np.ndarray, givers: list[str], share: float, takers: Values
) -> np.ndarray:
    """A state with a share of `givers`, and of the hosts that have no equation, in `takers`."""
    state, count = old.copy(), old.shape[1]
    _move(system, state, givers, share, takers)
    remainders = hosts_of(system).remainders
    conserved = {name for total in program_of(system).resting_totals for name in total}
    counted = {x: tuple(r for r in remainders if r.holds_hosts and x in r.costs) for x in takers}
    groups: list[tuple[list[str], tuple[Remainder, ...]]] = []
    for name, within in counted.items():
        if within and name not in conserved and all(within != seen for _, seen in groups):
            groups.append(
                ([x for x in takers if counted[x] == within and x not in conserved], within)
            )
    for names, within in groups:
        at = system.at(values, state)
        costs = [sum(float(takers[x]) * one.costs[x] for x in names) for one in within]
        with np.errstate(all="ignore"):
            room = stacked((one.value for one in within), at, count) / stacked(costs, at, count)
        room = np.where(room >= 0, room, np.inf).min(axis=0)
        for name, row in zip(names, system.rows(names), strict=True):
            state[row] += share * takers[name] * np.where(np.isfinite(room), room, 0.0)
    return state


def _sustain(system: System, values: Values, state: np.ndarray, names: list[str]) -> None:
    """Fill the empty ones among `names` to where inflow meets outflow, in passes along a chain."""
    for _ in names:
        filled = False
        for name, row in zip(names, system.rows(names), strict=True):
            if (empty := state[row] == 0).any():
                pair = [system.rates[name], system.block([name])[0][0]]
                inflow, slope = stacked(pair, system.at(values, state), state.shape[1])
                level = inflow / np.abs(slope)
                found = empty & (level > 0) & (level < np.inf)
                state[row, found] = level[found]
                filled |= bool(found.any())
        if not filled:
            return


def _within_remainders(
    system: System, values: Values, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """As much of the way from `old` to `new` as leaves every remainder positive."""
    sums = [remainder.value for remainder in hosts_of(system).remainders]
    if not sums:
        return new
    before, after = (stacked(sums, system.at(values, x), x.shape[1]) for x in (old, new))
    way = np.where((before > 0) & (after < 0), HEAVY * before / (before - after), 1.0).min(axis=0)
    return np.where(way < 1, old + way * (new - old), new)


def other_starts(
    program: Program, values: Values, own: np.ndarray, disease_free: Values, count: int
) -> list[np.ndarray]:
    """`count` starts beside the user's own: a tiny seed, a heavy infection, then those between.

    Both extremes are always there, as either may be the one that ends differently.
    """
    system, structure = program.system, program.structure
    healthy = healthy_state(system, own, disease_free)
    starts = [infect(program, values, healthy, share) for share in (SEED, HEAVY)]
    # A strain that gets in first may keep the others out.
    for strain in structure.strains[: max(0, count - 2)] if len(structure.strains) > 1 else ():
        mix = np.array([1.0 if name in strain else _TRACE for name in structure.spreading])
        starts.append(infect(program, values, healthy, 0.1, mix))

    random = np.random.Generator(np.random.PCG64(0))
    susceptible = [name for name in system.rates if name in hosts_of(system).susceptible]
    past = [
        x for x in system.rates if x not in (*structure.spreading, *structure.sinks, *susceptible)
    ]
    for index in range(count - len(starts)):
        # Irrational strides spread any number of starts evenly over the decades and over immunity.
        share = HEAVY * 10 ** (-4 * ((0.3 + index * 0.6180339887) % 1) ** 2)
        start = infect(program, values, healthy, share, random.uniform(0.05, 1, len(own)))
        # Without immunity an outbreak overshoots, and the trough after it can end the infection.
        immune = (0.4 + index * 0.4142135624) % 1
        takers = dict(zip(past, random.uniform(0.05, 1, len(past)), strict=True))
        with np.errstate(all="ignore"):
            later = _moved(system, values, start, susceptible, immune, takers)
            start = _within_remainders(system, values, start, later)
        # Some lie on the way to the user's start, whose population may have another size.
        starts.append(0.3 * start + 0.7 * own if index % 4 == 3 else start)
    return starts
