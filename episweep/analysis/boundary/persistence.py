"""Where an established infection persists, and so where it is eradicated.

It persists where a seed grows, where an endemic state is stable, and where a simulation says so.
Simulation then tries to push each edge outward, which finds the cycles that outlive an equilibrium.
"""

from dataclasses import dataclass

import numpy as np

from episweep.analysis.boundary.collapse import without_collapses
from episweep.analysis.boundary.events import Branches
from episweep.analysis.boundary.intervals import Crossings, Spans, Table, is_inside
from episweep.analysis.boundary.seeding import Survey
from episweep.dynamics.margins import (
    DOUBTFUL_EDGE,
    EMPTY_BRANCH,
    FINEST_EDGE,
    FIRST_TRY,
    NUDGE,
    SAME_PLACE,
)
from episweep.kernel.integrate.settings import Settings
from episweep.outcomes import Outcome

_MAX_RUNS = 120
_PATIENT = Settings(max_steps=1_000_000)


@dataclass
class Persistence:
    spans: Spans
    crossings: Crossings
    # The lines on which an edge could not be placed, and those on which simulation placed one.
    unknown: np.ndarray
    simulated: np.ndarray
    # Whether a grown seed ends anywhere: beyond an established infection, or with none near.
    collapses: bool
    burns_out: bool


@dataclass
class _Edges(Table):
    line: np.ndarray
    value: np.ndarray
    # 1 at the top of a span and -1 at its bottom; and the next span, or the end of the range.
    outward: np.ndarray
    limit: np.ndarray
    state: np.ndarray
    time: np.ndarray
    # Whether the edge stands as it is if the first run beyond it dies out.
    exact: np.ndarray


def find_persistence(survey: Survey, branches: Branches) -> Persistence:
    along, invasion, survivors = survey.along, survey.invasion, survey.survivors
    points = Spans(survivors.line, survivors.value, survivors.value)
    lasting = branches.stable_spans().joined(points)
    growing, cuts = without_collapses(along, invasion.growing, lasting, survey.ended)
    spans = growing.joined(lasting)
    edges = _edges(survey, branches, spans, len(growing))
    reached, undecided = _push(survey, edges)
    ends = np.sort([edges.value, reached], axis=0)
    moved = reached != edges.value
    spans = spans.joined(Spans(edges.line, *ends)[moved]).merged(along, len(growing))

    crossings = Crossings(
        np.tile(spans.line, 2),
        np.concatenate([spans.low, spans.high]),
        np.repeat([1, -1], len(spans)),
    )
    crossings = crossings[is_inside(along, crossings.value)]
    # What one edge left undecided, another may have shown to persist.
    doubtful = np.abs(undecided - reached) > DOUBTFUL_EDGE * along.size(reached)
    doubtful &= ~spans.hold_at(edges.line, undecided)
    doubts = Spans(edges.line, *np.sort([reached, undecided], axis=0))[doubtful]
    blind = invasion.unknown.joined(doubts)
    beyond = crossings.value - crossings.side * 10 * SAME_PLACE * along.size(crossings.value)
    unsure = blind.hold_at(crossings.line, beyond)
    unknown, simulated = survey.failed.copy(), np.zeros(survey.lines.count, bool)
    unknown[blind.line] = True
    placed = moved & ~doubtful & (reached != edges.limit)
    simulated[edges.line[placed]] = True
    crossings = crossings[~unsure].distinct(along)
    burnt = survey.ended[~cuts]
    burns_out = not lasting.hold_at(burnt.line, burnt.low).all()
    return Persistence(spans, crossings, unknown, simulated, bool(cuts.any()), burns_out)


def _edges(survey: Survey, branches: Branches, spans: Spans, growing: int) -> _Edges:
    """The edges to try. The first `growing` spans are of growth; then stable steps, survivors."""
    along, lines, survivors = survey.along, survey.lines, survey.survivors
    begins, ends = spans.runs(along, growing)
    line, low, high = spans.line[begins], spans.low[begins], spans.high[ends]
    below, above = np.full(len(line), along.low), np.full(len(line), along.high)
    follows = np.flatnonzero(np.diff(line) == 0)
    below[follows + 1], above[follows] = high[follows], low[follows + 1]
    count = 2 * len(line)
    edges = _Edges(
        np.tile(line, 2),
        np.concatenate([low, high]),
        np.repeat([-1, 1], len(line)),
        np.concatenate([below, above]),
        np.zeros((count, len(lines.system.rates))),
        np.zeros(count),
        np.ones(count, bool),
    )
    lower, higher = branches.stable_steps()
    step = np.concatenate([begins, ends]) - growing
    survivor = step - len(lower)

    on_branch = (step >= 0) & (survivor < 0)
    node = np.where(edges.outward[on_branch] < 0, lower[step[on_branch]], higher[step[on_branch]])
    edges.state[on_branch] = survey.equilibria.states(_nudged(survey, branches, node))
    edges.exact[on_branch] = _is_fold(survey, branches, node) | _is_empty(survey, branches, node)
    edges.state[survivor >= 0] = survivors.state[survivor[survivor >= 0]]
    edges.time[survivor >= 0] = survivors.time[survivor[survivor >= 0]]
    edges.exact[survivor >= 0] = False
    # At an invasion, the branch has shown what lies beyond. Under forcing there is no branch.
    tried = is_inside(along, edges.value) & ((step >= 0) | lines.forced)
    if len(seeded := np.flatnonzero(tried & (step < 0))):
        edge = edges[seeded]
        beyond = edge.value + edge.outward * FIRST_TRY * along.size(edge.value)
        beyond = beyond.clip(along.low, along.high)
        [edges.state[seeded]] = lines.infected_starts(edge.line, beyond, (0.5,))
        tried[seeded] = ~lines.fades(edge.line, beyond, edges.state[seeded])
    return edges[tried]


def _is_fold(survey: Survey, branches: Branches, node: np.ndarray) -> np.ndarray:
    folds = branches[branches.fold]
    slack = SAME_PLACE * survey.along.size(folds.point[:, -1])
    spans = Spans(folds.line, folds.point[:, -1] - slack, folds.point[:, -1] + slack)
    return spans.hold_at(branches.line[node], branches.point[node, -1])


def _is_empty(survey: Survey, branches: Branches, node: np.ndarray) -> np.ndarray:
    """Whether a branch has run down to no infection at all."""
    infection, most = survey.equilibria.infection(branches.point), np.zeros(survey.lines.count)
    np.maximum.at(most, branches.line, infection)
    return np.asarray(infection[node] < EMPTY_BRANCH * most[branches.line[node]])


def _nudged(survey: Survey, branches: Branches, node: np.ndarray) -> np.ndarray:
    """Equilibria, with those at Hopf points moved off, so that a run need not wait for noise."""
    point, line = branches.point[node], branches.line[node]
    # Near a fold, a saddle and so the edge of the basin are as near as the root of the distance.
    folds = branches[branches.fold]
    fold = np.full(survey.lines.count, np.inf)
    fold[folds.line] = folds.point[:, -1]
    gap = np.abs(fold[line] - point[:, -1]) / survey.along.size(point[:, -1])
    nudge = np.minimum(NUDGE, 0.1 * np.sqrt(gap)) * (branches.hopf[node] != 0)
    return np.asarray(point * (1 + np.outer(nudge, survey.equilibria.spreading)))


def _push(survey: Survey, edges: _Edges) -> tuple[np.ndarray, np.ndarray]:
    """How far out each edge's infection is seen to persist, and how far it is not seen to die out.

    Each run starts where the last survivor ended, so that the attractor is never lost by a leap.
    """
    along, lines = survey.along, survey.lines
    sure, tried = edges.value.copy(), edges.value.copy()
    state, time = edges.state.copy(), edges.time.copy()
    step = FIRST_TRY * along.size(sure)
    streak = np.full(len(edges), 4)
    active = np.arange(len(edges))
    for _ in range(_MAX_RUNS):
        if not len(active):
            break
        edge = edges[active]
        lands = step[active] >= np.abs(edge.limit - tried[active])
        value = np.where(lands, edge.limit, tried[active] + edge.outward * step[active])
        start = survey.equilibria.with_totals(edge.line, value, state[active])
        fate = lines.run(edge.line, value, start, _PATIENT, time[active])
        lives, dies = fate.persists, fate.outcome == Outcome.disease_free
        sure[active[lives]], tried[active[~dies]] = value[lives], value[~dies]
        state[active[lives]], time[active[lives]] = fate.state[lives], fate.time[lives]

        streak[active] = np.where(dies, 0, streak[active] + 1)
        factor = np.where(dies, 1 / 3, np.where(streak[active] > 3, 3.0, 1.0))
        step[active] = np.minimum(step[active] * factor, along.width / 16)
        stands = dies & edge.exact & (tried[active] == edge.value)
        over = stands | (lands & ~dies) | (step[active] < FINEST_EDGE * along.size(value))
        active = active[~(over | (fate.outcome == Outcome.failed))]
    tried[active] += edges.outward[active] * step[active]
    return sure, tried
