"""What a one-parameter bifurcation diagram shows: branches, special points and cycles."""

import itertools
from dataclasses import dataclass

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.equilibria import LineEquilibria
from episweep.analysis.boundary.events import Branches, with_events
from episweep.analysis.boundary.intervals import Crossings
from episweep.analysis.boundary.invasion import Invasion, find_invasion
from episweep.analysis.boundary.lines import Lines, lines_of
from episweep.analysis.boundary.seeding import Survey
from episweep.dynamics.fate.solve import solve
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.dynamics.margins import NUDGE
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model
from episweep.model.structure.assembly import system_of
from episweep.model.structure.strains import focused_on
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Outcome

Names = tuple[str, ...]

_DETAIL, _CYCLES = 100, 120
_BUDGET = Settings(max_steps=300_000)


@dataclass(frozen=True)
class Curve:
    """Rows of (parameter, level) along which the stability stays the same."""

    points: np.ndarray
    stable: bool
    endemic: bool


@dataclass(frozen=True)
class Diagram:
    curves: list[Curve]
    # Rows of (parameter, level). With several names, each level here is a column for each.
    invasions: np.ndarray
    folds: np.ndarray
    hopf_points: np.ndarray
    # Rows of (parameter, low, high), with NaN where no cycle was reached.
    cycles: np.ndarray


def diagram_of(
    model: Model,
    values: Values,
    along: Along,
    names: str | Names,
    strain: str | None = None,
    cycles: bool = True,
) -> Diagram:
    """The diagram of some compartments, [let] names or `infected`, with all else at `values`."""
    of = (names,) if isinstance(names, str) else names
    with np.errstate(all="ignore"):
        [(_, lines)] = lines_of(focused_on(system_of(model), strain), values, 1, along, None)
        invasion, equilibria = find_invasion(lines), LineEquilibria(lines)
        branches = with_events(equilibria, Survey(equilibria, invasion, _DETAIL).nodes)
        value = branches.point[:, -1]
        points = np.column_stack(
            [value, _level(lines, of, value, equilibria.states(branches.point))]
        )
        changes = (np.diff(branches.branch) != 0) | np.diff(branches.stable)
        curves = []
        for nodes in np.split(np.arange(len(branches)), np.flatnonzero(changes) + 1):
            if len(nodes):
                reach = slice(nodes[0], nodes[-1] + 2)
                own = branches.branch[reach] == branches.branch[nodes[0]]
                curves.append(Curve(points[reach][own], bool(branches.stable[nodes[0]]), True))
        return Diagram(
            _disease_free(lines, invasion, of) + _without_repeats(curves, along),
            _healthy(lines, of, invasion.crossings.value),
            points[branches.fold],
            points[branches.hopf != 0],
            _cycles(equilibria, branches, of) if cycles else np.zeros((0, 1 + 2 * len(of))),
        )


def _level(lines: Lines, of: Names, value: np.ndarray, state: np.ndarray) -> np.ndarray:
    at = lines.system.at(lines.at(np.zeros(len(value), int), value), state.T, LATE)
    return stacked(map(lines.system.observable, of), at, len(value)).T


def _healthy(lines: Lines, of: Names, value: np.ndarray) -> np.ndarray:
    if not len(value):
        return np.zeros((0, 1 + len(of)))
    at = lines.at(np.zeros(len(value), int), value)
    rest = Reproduction(lines.system, at, len(value)).disease_free()
    state = np.column_stack([rest.get(name, 0 * value) for name in lines.system.rates])
    level = _level(lines, of, value, state)
    if lines.forced:  # any other level may move with the seasons
        level[level != 0] = np.nan
    return np.column_stack([value, level])


def _disease_free(lines: Lines, invasion: Invasion, of: Names) -> list[Curve]:
    along, unknown = lines.along, invasion.unknown
    cuts = np.unique(
        [along.low, along.high, *invasion.crossings.value, *unknown.low, *unknown.high]
    )
    grid, curves = along.grid(_DETAIL), []
    for low, high in itertools.pairwise(cuts):
        middle = np.array([[(low + high) / 2]])
        if not unknown.hold(middle).item():
            value = np.array([low, *grid[(low < grid) & (grid < high)], high])
            stable = not invasion.growing.hold(middle).item()
            curves.append(Curve(_healthy(lines, of, value), stable, False))
    return curves


def _without_repeats(curves: list[Curve], along: Along) -> list[Curve]:
    """A branch that joins two invasions is traced from each, and its dashes would fill in."""
    kept: list[Curve] = []
    heights = np.abs(np.vstack([curve.points for curve in curves] or [np.zeros((1, 2))])).max(
        axis=0
    )[1:]

    def outline(curve: Curve) -> np.ndarray:
        return np.array([curve.points.min(axis=0), curve.points.max(axis=0)])

    for curve in (curve for curve in curves if len(curve.points) > 1):
        slack = np.append(1e-5 * along.width, 1e-3 * heights)
        alike = (x for x in kept if x.stable == curve.stable)
        if not any((np.abs(outline(x) - outline(curve)) <= slack).all() for x in alike):
            kept.append(curve)
    return kept


def _cycles(equilibria: LineEquilibria, branches: Branches, of: Names) -> np.ndarray:
    """The range of the cycles reached from heavy infections and from each unstable focus."""
    lines, along = equilibria.lines, equilibria.along
    _, ringing = equilibria.stability(branches.line, branches.point)
    if not lines.forced and not (ringing > 0).any():
        return np.zeros((0, 1 + 2 * len(of)))
    found = _ranges(equilibria, branches, ringing, of, _cycle_values(along, branches.hopf_points()))
    # Look closer wherever the cycles end, as they may grow fast before they collapse.
    for _ in range(2):
        ends = np.flatnonzero(np.diff(np.isnan(found[:, 1])))
        between = np.linspace(found[ends, 0], found[ends + 1, 0], 8)[1:-1].ravel()
        if len(between):
            found = np.vstack([found, _ranges(equilibria, branches, ringing, of, between)])
            found = found[np.argsort(found[:, 0])]
    return found


def _ranges(
    equilibria: LineEquilibria,
    branches: Branches,
    ringing: np.ndarray,
    of: Names,
    value: np.ndarray,
) -> np.ndarray:
    lines = equilibria.lines
    line = np.zeros(len(value), int)
    starts = [*lines.infected_starts(line, value, (0.3,)), lines.own_start(line, value)]
    places = [np.arange(len(value))] * 2
    steps = np.flatnonzero((np.diff(branches.branch) == 0) & (ringing[1:] + ringing[:-1] > 0))
    first, last = branches.point[steps], branches.point[steps + 1]
    share = (value[:, None] - first[:, -1]) / (last - first)[:, -1]
    place, step = np.nonzero((share >= 0) & (share <= 1))
    focus = first[step] + share[place, step, None] * (last - first)[step]
    nudged = equilibria.states(focus * (1 + NUDGE * equilibria.spreading))
    starts.append(equilibria.with_totals(line[place], value[place], nudged))
    place = np.concatenate([*places, place])

    program, values = program_of(lines.system, of), lines.at(line[place], value[place])
    ended = solve(program, _BUDGET, values, np.concatenate(starts).T)
    found = np.isin(ended.outcome, [Outcome.oscillating, *[Outcome.endemic] * lines.forced])
    low, high = np.full((2, len(value), len(of)), np.nan)
    np.fmin.at(low, place[found], ended.low[:, found].T)
    np.fmax.at(high, place[found], ended.high[:, found].T)
    # A value at which every run was undecided is no gap in the cycles.
    decided = np.isin(np.arange(len(value)), place[ended.outcome != Outcome.undecided])
    return np.column_stack([value, low, high])[decided]


def _cycle_values(along: Along, hopf: Crossings) -> np.ndarray:
    """An even grid, and more values near each Hopf point, where a cycle grows as a square root."""
    spaced = np.geomspace if along.log else np.linspace
    offsets = np.outer(hopf.side * along.size(hopf.value), np.geomspace(1e-3, 0.15, 16))
    value = np.append(spaced(along.low, along.high, _CYCLES), hopf.value[:, None] + offsets)
    return np.unique(value[(along.low <= value) & (value <= along.high)])
