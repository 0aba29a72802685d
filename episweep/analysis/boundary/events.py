"""Folds and changes of stability, placed exactly on the branches that were traced."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise

from episweep.analysis.boundary.continuation import Nodes
from episweep.analysis.boundary.equilibria import LineEquilibria
from episweep.analysis.boundary.intervals import Crossings, Spans, Table
from episweep.dynamics.equilibria import longest
from episweep.dynamics.margins import NEUTRAL


@dataclass
class Branches(Table):
    """Nodes in order along their branches, with the folds and changes of stability among them."""

    branch: np.ndarray
    line: np.ndarray
    point: np.ndarray
    # Whether the stretch from this node to the next is stable.
    stable: np.ndarray
    fold: np.ndarray
    # At a Hopf point, 1 if the oscillation lies above it and -1 if below; elsewhere 0.
    hopf: np.ndarray

    def stable_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the higher node of each stable stretch."""
        step = np.flatnonzero((np.diff(self.branch) == 0) & self.stable[:-1])
        falls = self.point[step, -1] > self.point[step + 1, -1]
        return step + falls, step + ~falls

    def stable_spans(self) -> Spans:
        low, high = self.stable_steps()
        return Spans(self.line[low], self.point[low, -1], self.point[high, -1])

    def hopf_points(self) -> Crossings:
        found = self[self.hopf != 0]
        return Crossings(found.line, found.point[:, -1], found.hopf)


def with_events(equilibria: LineEquilibria, nodes: Nodes) -> Branches:
    steps, stable, rising = nodes.steps, nodes.lead < 0, nodes.tangent[:, -1] > 0
    turns = steps[rising[steps] != rising[steps + 1]]
    changes = steps[stable[steps] != stable[steps + 1]]

    def slope(_line: np.ndarray, point: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        scaled = tangent / equilibria.scale(point)
        return np.asarray(scaled[:, -1] / longest(scaled))

    def lead(line: np.ndarray, point: np.ndarray, _tangent: np.ndarray) -> np.ndarray:
        return equilibria.stability(line, point)[0]

    # A line of equilibria at one value, as with two equally fit strains, turns only by rounding.
    leans = np.abs(slope(nodes.line, nodes.point, nodes.tangent)) > NEUTRAL
    turns = turns[leans[turns] | leans[turns + 1]]
    turn_share, turn_point = _locate(equilibria, nodes, turns, slope)
    share, point = _locate(equilibria, nodes, changes, lead)
    largest, ringing = equilibria.stability(nodes.line[changes], point)
    # Which way the parameter runs at the change, allowing for a fold earlier in the same step.
    turned_at = np.full(len(nodes), np.inf)
    turned_at[turns] = turn_share
    rises = rising[changes] != (turned_at[changes] < share)
    hopf = np.where(rises == stable[changes], 1, -1) * (ringing == largest)

    every = np.arange(len(nodes))
    source = np.concatenate([every, turns, changes])
    position = np.concatenate([np.zeros(len(nodes)), turn_share, share])
    changed_at = np.full(len(nodes), np.inf)
    changed_at[changes] = share
    after = stable[source] != (position >= changed_at[source])
    after[every] = stable
    branches = Branches(
        nodes.branch[source],
        nodes.line[source],
        np.concatenate([nodes.point, turn_point, point]),
        after,
        np.repeat([False, True, False], [len(nodes), len(turns), len(changes)]),
        np.concatenate([np.zeros(len(nodes) + len(turns), int), hopf]),
    )
    return branches[np.lexsort((position, source))]


def _locate(
    equilibria: LineEquilibria,
    nodes: Nodes,
    steps: np.ndarray,
    test: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """How far along each step `test` changes sign, and the equilibrium there."""
    line, first, last = nodes.line[steps], nodes.point[steps], nodes.point[steps + 1]
    if not len(steps):
        return np.zeros(0), first
    chord = last - first
    normal = chord / equilibria.scale((first + last) / 2) ** 2

    def on_branch(share: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        guess = first[index] + share[:, None] * chord[index]
        return equilibria.correct(line[index], guess, normal[index], rounds=12)

    def tested(share: np.ndarray, index: np.ndarray) -> np.ndarray:
        index = index.astype(int)
        return test(line[index], *on_branch(share, index))

    every = np.arange(len(steps))
    root = elementwise.find_root(
        tested, (0.0, 1.0), args=(every,), tolerances={"xatol": 1e-9, "xrtol": 0.0}
    )
    # With no bracket the change lies at a node, to rounding; or it lies at a corner.
    nearer = (np.abs(root.f_bracket[1]) < np.abs(root.f_bracket[0])).astype(int)
    share = np.choose(nearer, root.bracket)
    # Across a jump, it is the positive side that shows what has changed.
    jumps = root.success & (np.abs(root.f_x) > 1e-7)
    share = np.where(jumps, np.choose(root.f_bracket[1] > 0, root.bracket), share)
    share = np.nan_to_num(share)
    point = on_branch(share, every)[0]
    return share, np.where(np.isnan(point), first + share[:, None] * chord, point)
