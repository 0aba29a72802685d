"""The three boundaries on a batch of lines, as the outputs of `episweep.boundary`."""

import threading
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.equilibria import LineEquilibria
from episweep.analysis.boundary.events import with_events
from episweep.analysis.boundary.intervals import Crossings, is_inside
from episweep.analysis.boundary.invasion import Invasion, find_invasion
from episweep.analysis.boundary.lines import Lines, lines_of
from episweep.analysis.boundary.many_groups import SeedLines, searched_system
from episweep.analysis.boundary.persistence import Persistence, find_persistence
from episweep.analysis.boundary.seasons import find_instabilities
from episweep.analysis.boundary.seeding import Survey
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.margins import SAME_PLACE, TARGET_MET
from episweep.engine.job import Result
from episweep.errors import InputError
from episweep.model.indexed.system import IndexedSystem, outlined
from episweep.model.language.definition import Model
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.structure.strains import focused_on
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import ADVICE, Cause
from episweep.outputs.via import solved_via
from episweep.space.via import Via

BOUNDARIES = {
    "invasion": "a small seed starts to grow",
    "eradication": "an established infection collapses",
    "oscillation": "the endemic state loses stability to oscillation",
}
# Only a model with seasons has this output.
DOUBLING = "period_doubling"
# The number of crossings on a line of which some part could not be judged.
NOT_KNOWN = -1
_BURNS_OUT = (
    "An outbreak can burn out although its seed grows, as in a closed or dying population. "
    "There, eradication is the value beyond which no outbreak starts."
)


class Bifurcation(IntEnum):
    """The numbers are stored in cubes and never change."""

    none = 0
    forward = 1
    backward = 2
    unknown = 3


@dataclass(frozen=True)
class Search:
    """Plain data, so that it travels to workers."""

    model: Model
    along: Along
    via: Via | None = None
    strain: str | None = None

    def compute(self, values: Values, count: int, cancel: threading.Event | None = None) -> Result:
        if not self.via:
            return self._search(values, count, cancel)
        system, along, name = searched_system(self.model), self.along, self.via.parameter
        solved, other = (
            solved_via(system, self.via, {**values, along.name: place}, count, cancel)
            for place in (along.low + 0.1 * along.width, along.high - 0.1 * along.width)
        )
        if not np.allclose(solved, other, rtol=TARGET_MET, atol=0, equal_nan=True):
            raise InputError(
                f"{self.via.target} changes along {along.name}, so no one value of {name} holds "
                f"it. Drop --via, and vary or set {name} itself."
            )
        lost = np.isnan(solved)
        usable = np.where(lost, system.defaults[name], solved)
        found = self._search({**values, name: usable}, count, cancel)
        for output, array in found.outputs.items():
            code = NOT_KNOWN if output.endswith("_crossings") else 0
            array[lost] = np.nan if array.dtype.kind == "f" else code
        found.outputs["bifurcation"][lost], found.outputs[name] = Bifurcation.unknown, solved
        found.remarks.update([f"At some points, {ADVICE[Cause.unreachable]}."] * bool(lost.any()))
        return found

    def _search(self, values: Values, count: int, cancel: threading.Event | None) -> Result:
        system, whole = searched_system(self.model, self.strain), Result({}, set())
        with np.errstate(all="ignore"):
            if isinstance(system, IndexedSystem):
                whole = _invasion_alone(SeedLines(system, values, count, self.along, cancel))
            else:
                focus = focused_on(system, self.strain)
                for members, lines in lines_of(focus, values, count, self.along, cancel):
                    for name, part in _outputs(lines).items():
                        whole.outputs.setdefault(name, np.empty(count, part.dtype))[members] = part
                    whole.remarks |= lines.remarks
        if timing_of(outlined(system)).period is None:
            whole.outputs.pop(DOUBLING, None)
        for name in BOUNDARIES:
            value = whole.outputs[name]
            r0 = whole.outputs[f"{name}_R0"] = np.full(count, np.nan)
            if len(found := np.flatnonzero(np.isfinite(value))):
                there = select(values, found) | {self.along.name: value[found]}
                reproduction = reproduction_of(system, there, len(found), cancel)
                r0[found] = reproduction.r0()
                whole.remarks |= {f"R0 is NaN where {why}." for why in reproduction.reasons}
                whole.remarks.update(reproduction.cautions())
        return whole


def _outputs(lines: Lines) -> dict[str, np.ndarray]:
    invasion, equilibria = find_invasion(lines), LineEquilibria(lines)
    survey = Survey(equilibria, invasion)
    branches = with_events(equilibria, survey.nodes)
    persistence = find_persistence(survey, branches)
    blind = np.isin(np.arange(lines.count), invasion.unknown.line)
    found = {
        "invasion": (invasion.crossings, blind),
        "eradication": (persistence.crossings, persistence.unknown),
        "oscillation": (branches.hopf_points(), survey.untraced | survey.failed),
    }
    outputs: dict[str, np.ndarray] = {}
    doubling = Crossings(np.zeros(0, int), np.zeros(0), np.zeros(0, int))
    if timing_of(lines.system).period is not None:
        # An outbreak that burns out has no cycle, though its seed grows.
        lasting = persistence.spans[np.full(len(persistence.spans), not is_outbreak(lines.reduced))]
        doubling, every, lost = find_instabilities(lines, lasting)
        found["oscillation"] = every, lost | survey.failed
    first = doubling[is_inside(lines.along, doubling.value)].distinct(lines.along).first()
    outputs[DOUBLING] = np.full(lines.count, np.nan)
    outputs[DOUBLING][first.line] = first.value
    for name, (crossings, unknown) in found.items():
        crossings = crossings[is_inside(lines.along, crossings.value)]
        outputs |= _summary(name, crossings.distinct(lines.along), unknown)
    outputs["bifurcation"] = _bifurcation(lines, invasion, persistence, outputs)
    if persistence.collapses:
        lines.remarks.add(
            "At some values a seed grows and yet the infection ends, as when it drives its hosts "
            "extinct. The edge of those values counts as an eradication."
        )
    if persistence.burns_out:
        lines.remarks.add(_BURNS_OUT)
    if lines.forced:
        lines.remarks.add(
            "Under seasons or events, eradication comes from simulation: a backward bifurcation "
            "narrower than 0.1% is not seen."
        )
    if persistence.simulated.any():
        lines.remarks.add(
            "Where the last attractor is a cycle, eradication was placed by simulation, to a "
            "relative 1e-4 or better."
        )
    return outputs


def _invasion_alone(lines: SeedLines) -> Result:
    """In an outbreak that is all there is to find."""
    invasion, is_closed = find_invasion(lines), is_outbreak(lines.system.outline)
    blind = np.isin(np.arange(lines.count), invasion.unknown.line)
    crossings = invasion.crossings[is_inside(lines.along, invasion.crossings.value)]
    crossings, unknown = crossings.distinct(lines.along), blind | (not is_closed)
    none = crossings[np.zeros(len(crossings), bool)]
    outputs = _summary("invasion", crossings, blind) | _summary("oscillation", none, unknown)
    outputs |= _summary("eradication", crossings if is_closed else none, unknown)
    cases = [np.isfinite(outputs["eradication"]), unknown]
    kinds = np.select(cases, [Bifurcation.forward, Bifurcation.unknown], Bifurcation.none)
    remark = (
        "With this many groups, only the invasion is sought. For eradication and oscillation, use "
        "fewer groups, or map the outcomes with `episweep run`."
    )
    remarks = lines.remarks | {_BURNS_OUT if is_closed else remark}
    return Result(outputs | {"bifurcation": kinds.astype(np.int8)}, remarks)


def _summary(name: str, crossings: Crossings, unknown: np.ndarray) -> dict[str, np.ndarray]:
    first, count = crossings.first(), len(unknown)
    value, side = np.full(count, np.nan), np.zeros(count, np.int8)
    value[first.line], side[first.line] = first.value, first.side
    last = np.full(count, np.nan)
    np.fmax.at(last, crossings.line, crossings.value)
    number = np.bincount(crossings.line, minlength=count).clip(max=127)
    number = np.where(unknown, NOT_KNOWN, number).astype(np.int8)
    return {name: value, f"{name}_last": last, f"{name}_crossings": number, f"{name}_side": side}


def _bifurcation(
    lines: Lines, invasion: Invasion, persistence: Persistence, outputs: dict[str, np.ndarray]
) -> np.ndarray:
    """Backward where infection persists just past the invasion, or with no invasion to be past."""
    value, spans = outputs["invasion"], persistence.spans
    past = value - outputs["invasion_side"] * SAME_PLACE * lines.along.size(value)
    invades = np.isfinite(value)
    never_grows = ~np.isin(np.arange(lines.count), invasion.growing.line)
    backward = spans.hold_at(np.arange(lines.count), past)
    backward |= never_grows & ~persistence.unknown & np.isin(np.arange(lines.count), spans.line)
    forward = invades & ~backward & (np.isfinite(outputs["eradication"]) | ~persistence.unknown)
    kinds = [Bifurcation.backward, Bifurcation.forward, Bifurcation.unknown]
    return np.select([backward, forward, persistence.unknown], kinds, Bifurcation.none).astype(
        np.int8
    )
