"""Several starts for one point, which keep its conserved totals.

A state has a row for each compartment, in the model's order, and a column for each point.
"""

import numpy as np

from episweep.dynamics.margins import BYSTANDER_DECADES, HEAVY, SEED, START_SLACK, TRACE
from episweep.model.structure.disease_free import healthy_start
from episweep.model.structure.hosts import Remainder, bounds_of, hosts_of, shares_left
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.system import System
from episweep.names import INITIAL

# The share of infected hosts in a start that is there to try something else.
_MODERATE = 0.1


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
    at = {INITIAL + name: row for name, row in zip(system.rates, own, strict=True)}
    cured = stacked((healthy_start(system).get(x, 0) for x in system.rates), at, own.shape[1])
    state = cured.copy()
    for name, row in zip(system.uninfected, system.rows(system.uninfected), strict=True):
        state[row] = np.where(np.isfinite(disease_free[name]), disease_free[name], cured[row])

    # A state given under [disease_free] need not have the totals of the start.
    totals = resting_totals(system)
    state = totals.rescaled(state, cured)
    with np.errstate(all="ignore"):
        usable = state.min(axis=0) >= -START_SLACK * state.max(axis=0)
        missed = np.abs(totals.weights @ (state - cured))
        usable &= (missed <= START_SLACK * (np.abs(totals.weights) @ cured)).all(axis=0)
    return np.where(usable, (1 - TRACE) * np.maximum(state, 0.0) + TRACE * cured, cured)


def infect(
    system: System,
    values: Values,
    healthy: np.ndarray,
    share: float,
    mix: np.ndarray | None = None,
) -> np.ndarray:
    """A healthy state with a share of all its hosts moved to the spreading compartments.

    Hosts stay within their own population, so conserved totals hold. `mix` weights the spreading
    compartments. One that holds no hosts, such as a reservoir, gets what the others sustain.
    """
    spreading = structure_of(system).spreading or list(system.infected)
    weights = dict(zip(spreading, np.ones(len(spreading)) if mix is None else mix, strict=False))
    state = _moved(system, values, healthy, system.uninfected, share, weights)
    free = [name for name in spreading if name not in resting_totals(system).members]
    with np.errstate(all="ignore"):
        sustain(system, values, state, free)
        # With no hosts to draw on, the infection is measured against the whole state.
        for name, row in zip(free, system.rows(free), strict=True):
            size = share * weights[name] / sum(weights.values()) * np.fmax(healthy.sum(axis=0), 1.0)
            state[row] = np.where(state[row] > 0, state[row], size)
        return _within(system, values, healthy, state, bounds_of(system))


def _moved(
    system: System, values: Values, old: np.ndarray, givers: list[str], share: float, takers: Values
) -> np.ndarray:
    """A state with a share of `givers`, and of the hosts that have no equation, in `takers`."""
    state, count = old.copy(), old.shape[1]
    _move(system, state, givers, share, takers)
    remainders = hosts_of(system).remainders
    conserved = resting_totals(system).members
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


def sustain(system: System, values: Values, state: np.ndarray, names: list[str]) -> None:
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


def _within(
    system: System, values: Values, old: np.ndarray, new: np.ndarray, sums: list[Expr]
) -> np.ndarray:
    """As much of the way from `old` to `new` as leaves each of some sums positive."""
    if not sums:
        return new
    before, after = (stacked(sums, system.at(values, x), x.shape[1]) for x in (old, new))
    way = np.where((before > 0) & (after < 0), HEAVY * before / (before - after), 1.0).min(axis=0)
    return np.where(way < 1, old + way * (new - old), new)


def other_starts(
    system: System, values: Values, own: np.ndarray, healthy: np.ndarray, count: int
) -> list[np.ndarray]:
    """`count` starts beside the user's own: a tiny seed, a heavy infection, then those between.

    Both extremes are always there, as either may be the one that ends differently.
    """
    structure = structure_of(system)
    starts = [infect(system, values, healthy, share) for share in (SEED, HEAVY)]
    # A strain that gets in first may keep the others out.
    for strain in structure.strains[: max(0, count - 2)] if len(structure.strains) > 1 else ():
        mix = np.array([1.0 if name in strain else TRACE for name in structure.spreading])
        starts.append(infect(system, values, healthy, _MODERATE, mix))

    random = np.random.Generator(np.random.PCG64(0))
    susceptible = [name for name in system.rates if name in hosts_of(system).susceptible]
    past = [
        x for x in system.rates if x not in (*structure.spreading, *structure.sinks, *susceptible)
    ]
    for index in range(count - len(starts)):
        # Irrational strides spread any number of starts evenly over the decades and over immunity.
        share = HEAVY * 10 ** (-4 * ((0.3 + index * 0.6180339887) % 1) ** 2)
        start = infect(system, values, healthy, share, random.uniform(0.05, 1, len(own)))
        # Without immunity an outbreak overshoots, and the trough after it can end the infection.
        immune = (0.4 + index * 0.4142135624) % 1
        takers = dict(zip(past, random.uniform(0.05, 1, len(past)), strict=True))
        with np.errstate(all="ignore"):
            later = _moved(system, values, start, susceptible, immune, takers)
            start = _within(system, values, start, later, bounds_of(system))
        # Some lie on the way to the user's start, whose population may have another size.
        starts.append(0.3 * start + 0.7 * own if index % 4 == 3 else start)
    return starts


def bystander_starts(
    system: System, values: Values, own: np.ndarray, healthy: np.ndarray, count: int
) -> list[np.ndarray]:
    """Starts with more and with less of what takes no part in the infection, such as immune cells.

    There is one for every two of `count` other starts, and none if the model has no bystanders.
    """
    if not (names := hosts_of(system).bystanders):
        return []
    rows, random = system.rows(names), np.random.Generator(np.random.PCG64(0))
    sums, starts = [*bounds_of(system), *shares_left(system, names)], []
    for index in range(max(2, count // 2)):
        start = infect(system, values, healthy, _MODERATE ** (1 + index // 2 % 3))
        varied = start.copy()
        sustain(system, values, varied, list(names))
        power = (1, -1)[index] if index < 2 else random.uniform(-1, 1, (len(rows), 1))
        varied[rows] = np.fmax(varied, own)[rows] * 10.0 ** (BYSTANDER_DECADES * power)
        starts.append(_within(system, values, start, varied, sums))
    return starts
