"""A system and its wanted outputs, arranged as the kernel sees them."""

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.kernel.codegen.pieces import PieceRows
from episweep.kernel.cutoffs import MOST_DENSE
from episweep.model.indexed import shape
from episweep.model.indexed.system import IndexedSystem, outlined
from episweep.model.structure.assembly import has_outline
from episweep.model.structure.flows import eliminated_compartments
from episweep.model.structure.lineages import lineages_of
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.structure.roles import Structure, structure_of
from episweep.model.structure.singularities import host_divisors, softened
from episweep.model.structure.smearing import between_events
from episweep.model.structure.totals import totals_in
from episweep.model.symbolic.algebra import TIME, Above, AtLeast, Expr, Gate
from episweep.model.symbolic.conditions import MARGIN
from episweep.model.symbolic.stepwise import Lookup, unfolded
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import Switch, Timing, lasting, seasons_in, timing_of

# The most compartments of a model with strata that get a line of source each.
_MOST_UNROLLED = 12


@dataclass(frozen=True, eq=False)
class Program:
    system: System
    # The expressions whose extremes are wanted, and those whose integrals are.
    observed: tuple[str, ...] = ()
    integrated: tuple[str, ...] = ()
    is_softened: bool = False

    @functools.cached_property
    def structure(self) -> Structure:
        return structure_of(self.system)

    @functools.cached_property
    def timing(self) -> Timing:
        watched = (*self.observed, *self.integrated)
        return timing_of(self.system, tuple(map(self.system.observable, watched)))

    @functools.cached_property
    def compartments(self) -> list[str]:
        """The compartments in the kernel's order: the spreading ones first, the sinks last."""
        spreading, sinks = self.structure.spreading, self.structure.sinks
        placed = {*spreading, *sinks}
        others = [name for name in self.system.rates if name not in placed]
        return [*spreading, *others, *sinks]

    @functools.cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.compartments)}

    @property
    def is_looped(self) -> bool:
        """Whether its source loops over strata. A few variables run faster in registers."""
        model = self.system.model
        has_strata = model is not None and has_outline(model)
        # The loops know only the model's own expressions, and no kink that differs by group.
        is_derived = self.is_softened or bool(self.timing.moving_switches)
        return has_strata and not is_derived and len(self.compartments) > _MOST_UNROLLED

    @property
    def is_dense(self) -> bool:
        """Whether it is small enough for its Jacobian to be held whole."""
        return len(self.compartments) <= MOST_DENSE

    @functools.cached_property
    def is_outbreak(self) -> bool:
        return is_outbreak(outlined(self.system))

    @functools.cached_property
    def eliminated(self) -> list[Expr]:
        """The sums such as N - I - R that stand for a compartment."""
        return eliminated_compartments(self.system)

    @functools.cached_property
    def model_order(self) -> list[int]:
        """The kernel's row for each of the model's compartments, and then for each integral."""
        rows = [self.row_of[name] for name in self.system.rates]
        return [*rows, *range(len(rows), self.n)]

    @functools.cached_property
    def symbols(self) -> list[Expr]:
        return [self.system.symbols[name] for name in self.compartments]

    @functools.cached_property
    def rates(self) -> list[Expr]:
        """The rate of each variable: the compartments, then the integrals."""
        rates = [self.system.rates[name] for name in self.compartments]
        rates += map(self.system.observable, self.integrated)
        return [softened(self.system, rate) for rate in rates] if self.is_softened else rates

    @functools.cached_property
    def softened(self) -> "Program | None":
        """The same with ramps for its thresholds, if it has any."""
        other = Program(self.system, self.observed, self.integrated, is_softened=True)
        return None if self.is_softened or other.rates == self.rates else other

    @functools.cached_property
    def lineages(self) -> list[list[int]]:
        """The variables of each lineage. One that encloses another comes before it."""
        rows = [sorted(map(self.row_of.__getitem__, names)) for names in lineages_of(self.system)]
        return sorted(rows, key=lambda members: (-len(members), members))

    @functools.cached_property
    def membership(self) -> np.ndarray:
        """A row for each variable and a column for each lineage: 1 where it is a member."""
        table = np.zeros((self.n, len(self.lineages)))
        for k, members in enumerate(self.lineages):
            table[members, k] = 1.0
        return table

    @functools.cached_property
    def plain(self) -> "Program":
        """The same with no outputs."""
        plain = program_of(self.system)
        return (plain.softened or plain) if self.is_softened else plain

    @functools.cached_property
    def has_trend(self) -> bool:
        """Whether the rates change with time in any way but seasons and switches."""
        rates = lasting(self.system)
        gates = (gate for gate in rates.atoms(Gate) if unfolded(gate) in self.timing.scheduled)
        repeating = (*seasons_in(rates), *gates, *rates.atoms(Lookup))
        return bool(rates.xreplace({call: sp.Dummy() for call in repeating}).has(TIME))

    @functools.cached_property
    def host_divisors(self) -> list[Expr]:
        return host_divisors(self.system)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.rates)

    @property
    def m(self) -> int:
        """The number of variables that must come to rest."""
        return len(self.compartments) - len(self.structure.sinks)

    @property
    def core(self) -> int:
        """The number of spreading compartments, which are the first variables."""
        return len(self.structure.spreading)

    @functools.cached_property
    def strains(self) -> list[range]:
        """The variables of each strain."""
        starts = [self.row_of[strain[0]] for strain in self.structure.strains]
        pairs = zip(starts, self.structure.strains, strict=True)
        return [range(start, start + len(strain)) for start, strain in pairs]

    @functools.cached_property
    def strain_of(self) -> dict[int, int]:
        """The strain of each spreading variable."""
        return {i: k for k, strain in enumerate(self.strains) for i in strain}

    @functools.cached_property
    def seen(self) -> list[Expr]:
        """The expression of each observed name."""
        return list(map(self.system.observable, self.observed))

    @functools.cached_property
    def timed(self) -> list[int]:
        """The observed names that are the margins of conditions, whose times are wanted."""
        return [index for index, name in enumerate(self.observed) if name.startswith(MARGIN)]

    @functools.cached_property
    def switches(self) -> tuple[Switch, ...]:
        """The times at which a step must end."""
        period = self.timing.period
        own = tuple(switch for _, switch in self.occasions) + self.timing.switches
        return own + (((sp.S.Zero, period),) if period is not None else ())

    @functools.cached_property
    def occasions(self) -> list[tuple[int, Switch]]:
        """Each time of each timed event, with the place of that event."""
        events = enumerate(self.system.events)
        return [(k, (time, event.every)) for k, event in events for time in event.times]

    @functools.cached_property
    def margins(self) -> list[Expr]:
        """The margin of each comparison in a trigger that can change within a step."""
        conditions = (x.condition for x in self.system.events if x.condition is not None)
        found = []
        for gate in sorted(sp.Tuple(*conditions).atoms(Above, AtLeast), key=sp.default_sort_key):
            # One that only compares comparisons changes when they do.
            own = gate.args[0].xreplace({x: sp.Dummy() for x in gate.args[0].atoms(Gate)})
            is_timed = own.has(TIME) and unfolded(gate) not in self.timing.scheduled
            if is_timed or self.system.compartments_in(own):
                found.append(gate.args[0] if isinstance(gate, Above) else -gate.args[0])
        return list(dict.fromkeys(found))

    @functools.cached_property
    def pieces(self) -> PieceRows:
        return PieceRows(self.timing.series)

    @functools.cached_property
    def totals(self) -> list[dict[str, float]]:
        """The conserved totals of all the compartments."""
        return totals_in(self.system, self.compartments)

    @functools.cached_property
    def resting_totals(self) -> list[dict[str, float]]:
        """The conserved totals that hold no sink, each of which makes the Jacobian singular."""
        if not self.totals or not self.structure.sinks:
            return self.totals
        return totals_in(self.system, self.compartments[: self.m])

    @functools.cached_property
    def totals_between_events(self) -> list[dict[str, float]]:
        """The same, with those that only events change."""
        if not self.system.events:
            return self.resting_totals
        return totals_in(between_events(self.system), self.compartments[: self.m])

    @functools.cached_property
    def infected_rows(self) -> list[int]:
        """The variables that decide the label. An infected sink only counts past cases."""
        rows = [self.row_of[name] for name in self.system.listed or self.system.infected]
        return [row for row in rows if row < self.m] or rows


@dataclass(frozen=True, eq=False)
class _IndexedProgram(Program):
    """That of a model with many groups, whose structure comes from its outline and its graph."""

    system: IndexedSystem

    @property
    def is_looped(self) -> bool:
        return True

    @functools.cached_property
    def structure(self) -> Structure:
        return shape.indexed_structure(self.system)

    @functools.cached_property
    def timing(self) -> Timing:
        graph, names = self.system.graph, (*self.observed, *self.integrated)
        watched = dict.fromkeys(graph.observable(x, self.system.listed)[0] for x in names)
        return shape.indexed_timing(self.system, list(watched))

    @functools.cached_property
    def softened(self) -> None:
        return None

    @functools.cached_property
    def eliminated(self) -> list[Expr]:
        return []

    @functools.cached_property
    def lineages(self) -> list[list[int]]:
        system, sinks = self.system, set(self.structure.sinks)
        whole = (system.entries(list(names)) for names in lineages_of(system.outline))
        groups = (*self.structure.strains, *whole, *shape.host_groups(system))
        rows = {tuple(sorted(self.row_of[x] for x in names if x not in sinks)) for names in groups}
        return sorted(map(list, filter(None, rows)), key=lambda members: (-len(members), members))

    @functools.cached_property
    def has_trend(self) -> bool:
        return program_of(self.system.outline).has_trend

    @functools.cached_property
    def host_divisors(self) -> list[Expr]:
        return [sp.Add(*map(self.system.symbols.get, x)) for x in shape.host_groups(self.system)]

    @functools.cached_property
    def totals(self) -> list[dict[str, float]]:
        return shape.indexed_totals(self.system, self.compartments) if self.is_dense else []

    @functools.cached_property
    def resting_totals(self) -> list[dict[str, float]]:
        return shape.indexed_totals(self.system, self.compartments[: self.m]) if self.totals else []

    @functools.cached_property
    def totals_between_events(self) -> list[dict[str, float]]:
        if not (self.system.events and self.is_dense):
            return self.resting_totals
        return shape.indexed_totals(self.system, self.compartments[: self.m], with_events=False)


@functools.lru_cache(maxsize=64)
def program_of(
    system: System, observed: tuple[str, ...] = (), integrated: tuple[str, ...] = ()
) -> Program:
    if isinstance(system, IndexedSystem):
        return _IndexedProgram(system, observed, integrated)
    return Program(system, observed, integrated)
