"""A batch of points in a table, and the calls that run compiled code on some of them."""

import threading
from collections.abc import Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass

import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike

from episweep.kernel.codegen.binding import Binding, bind
from episweep.kernel.codegen.events import event_source
from episweep.kernel.codegen.generate import Source, generate
from episweep.kernel.codegen.program import Program
from episweep.kernel.cutoffs import LINEAR_FLOOR, MOST_UNSCREENED, NONLINEAR_FLOOR, SPARSE_REACH
from episweep.kernel.integrate import rosenbrock, schedule
from episweep.kernel.integrate.settings import Settings
from episweep.kernel.integrate.sparse_rest import nearby_rest
from episweep.kernel.integrate.steady_state import Rest
from episweep.kernel.simd import cache, layout
from episweep.kernel.simd.block import PLACES
from episweep.kernel.simd.host import BLOCKS, WIDTH
from episweep.kernel.tableaus import TABLEAUS
from episweep.model.symbolic.evaluate import Values, evaluate, select

# The rows that a call reads, and those that it changes too, for each part of the work.
_READ = (
    "pause",
    "end",
    "longest",
    "period",
    "strictness",
    "constants",
    "first_switch",
    "switch_interval",
)
_MOVED = ("t", "h_next", "steps", "y", "largest", "depth")
_PEAKS = ("fine_h", "fine_until", "peak", "peak_t")
_SECTION = ("section", "ignore_until", "wanted_returns")
RETURNS = ("recent", "rising", "retakes", "h_before", "returns")
_RANGES, _MEANS = ("low", "high"), ("integral", "variation")

# The returns that `history` can hold for each point.
MOST_RETURNS = 129
# Variables times steps in one call: a few tenths of a second, so that Ctrl-C is prompt.
_WORK_PER_CALL = 4e7

_ENTRIES = ("step", "probe", "linearise", "measure")
_ROLES = ("model_step", "model_rates", "model_jacobian", "model_measure")

_scratch = threading.local()


@dataclass(frozen=True)
class Recording:
    """What to record on the way, besides the peaks of what is observed."""

    returns: bool = False
    ranges: bool = False
    # The relative error allowed to the integrals over time. With zero they are not taken.
    means: float = 0.0


def source_of(program: Program, settings: Settings) -> Source:
    return generate(program, settings.method, bool(settings.step))


def held_rows(program: Program, settings: Settings, values: Values) -> int:
    """The length of the table's column for each point, when the points have these values."""
    few = select(values, slice(2))
    return _layout_of(program, bind(program, source_of(program, settings), few)).held


def _layout_of(program: Program, binding: Binding) -> layout.Layout:
    lists = {
        "lineages": program.lineages,
        "switches": program.switches,
        "observed": program.observed,
    }
    sizes = {name: len(members) for name, members in lists.items()}
    sizes |= {"n": program.n, "m": program.m, "square": program.n**2 * program.is_dense}
    sizes |= schedule.sizes_of(program)
    return layout.Layout.of(sizes | {"constants": binding.rows, "stored": binding.stored})


def compile_kernel(program: Program, settings: Settings) -> dict[str, int]:
    """The addresses of the code that every run of a program needs."""
    source = source_of(program, settings)
    names = _ENTRIES[:2] if source.jacobian else _ENTRIES
    entries = cache.load(source.stepper, names, "the kernel for this model")
    cache.shared("driver", "advance", "the solver")
    if program.m > MOST_UNSCREENED:
        cache.shared("screening", "screen", "the first test for equilibria")
    else:
        cache.shared("steady_state", "settle", "the test for equilibria")
    found = {role: entries[name] for role, name in zip(_ROLES, names, strict=False)}
    return {role: x.address for role, x in (found | schedule.compile_schedule(program)).items()}


def _zeros(name: str, size: int, clear: bool) -> np.ndarray:
    """This thread's reusable memory, aligned for SIMD. Fresh pages would cost as much as a step."""
    if len(getattr(_scratch, name, ())) < size + 8:
        setattr(_scratch, name, np.zeros(size + 8))
    memory: np.ndarray = getattr(_scratch, name)
    memory = memory[-memory.ctypes.data % 64 // 8 :][:size]
    if clear:
        memory.fill(0.0)
    return memory


class Batch:
    """`batch["t"]` is a row of the table and `batch["y"]` a run of rows.

    A thread has one batch at a time for each `use`, since they share its memory.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        values: Values,
        count: int,
        cancel: threading.Event | None = None,
        use: str = "paths",
    ) -> None:
        self.program, self.settings, self.values, self.count = program, settings, values, count
        self.cancel = cancel
        self._source = source_of(program, settings)
        binding = bind(program, self._source, values)
        self._layout = _layout_of(program, binding)
        # A large model has enough independent work in one block, and more would overflow the cache.
        blocks = self._most_blocks = min(BLOCKS, max(1, 18 // program.n))
        # An odd number of cache lines to a row, so that rows do not evict one another.
        stride = 8 * (-(-count // 8) | 1)
        self._table = _zeros(f"{use} table", self._layout.held * stride, False).reshape(-1, stride)
        lead = -(-len(PLACES) // 8) * 8
        # An odd number of cache lines to a block, for the same reason.
        span = 8 * ((lead + self._layout.total * WIDTH) // 8 | 1)
        memory = _zeros(f"{use} block", blocks * span, True).reshape(blocks, span)
        self._plans = memory[:, lead - len(PLACES) : lead]
        self._whole_plans = self._plans.view(np.int64)
        self._blocks = memory[:, lead:][:, : self._layout.total * WIDTH].reshape(blocks, -1, WIDTH)
        self._uniform: set[int] = set()
        self._timed = program.timed if use == "paths" else []
        self._arrays: dict[str, np.ndarray] = {}
        self._planned: dict[str, float] = {}
        self._loads: dict[tuple[str, ...], np.ndarray] = {}

        linear, lineages = program.structure.linear, program.lineages
        floors = [LINEAR_FLOOR if x in linear else NONLINEAR_FLOOR for x in program.compartments]
        self.relative_floor = np.array(floors + [LINEAR_FLOOR] * len(program.integrated))
        resting = program.compartments[: program.m]
        totals = [[total.get(x, 0.0) for x in resting] for total in program.totals_between_events]
        self._set(
            **{name: self._layout.run(name).start for name in layout.RUNS},
            **compile_kernel(program, settings),
            **schedule.plan_of(program, self._layout),
            n=program.n,
            m=program.m,
            core=program.core,
            n_compartments=len(program.compartments),
            places=binding.places,
            weights=binding.weights,
            n_strains=len(program.strains),
            strain_start=np.array(
                [*(strain.start for strain in program.strains), program.core, program.m, program.n]
            ),
            n_lineages=len(lineages),
            member_start=np.cumsum([0, *map(len, lineages)], dtype=np.int64),
            members=np.array([i for members in lineages for i in members], np.int64),
            encloses=np.array([{*a} >= {*b} for a in lineages for b in lineages], np.int64),
            n_switches=len(program.switches),
            n_observed=len(program.observed),
            n_totals=len(totals),
            totals=np.array(totals, dtype=float),
            span=span,
            stride=stride,
            table=self._table,
            trending=program.timing.depends_on_time,
            relative_floor=self.relative_floor,
            step=settings.step or 0.0,
            noise=settings.noise,
            dip=1e3 * settings.noise,
        )
        row = self._layout.run("constants").start
        for run in binding.constants:
            rows = slice(row, row := row + len(run))
            if run.shape[1] > 1:
                self._table[rows, :count] = run
            else:
                self._blocks[:, rows] = run
                self._uniform.update(range(rows.start, rows.stop))
        self["strictness"][:] = 1.0
        self.share("event_constants", evaluate(event_source(program).constants, values))
        for name in schedule.EVENTS_MOVED if program.system.events else ():
            self[name][:] = 0.0

    def __getitem__(self, name: str) -> np.ndarray:
        return self._table[self._layout.rows[name], : self.count]

    def share(self, name: str, values: Iterable[ArrayLike]) -> None:
        """Set rows that compiled code only reads. One that all points share is never copied."""
        self._loads.clear()
        for row, value in zip(self._layout.run(name), values, strict=True):
            if np.ndim(value):
                self._table[row, : self.count] = value
                self._uniform.discard(row)
            else:
                self._blocks[:, row] = value
                self._uniform.add(row)

    @property
    def history(self) -> np.ndarray:
        """For each return and each point: t, the variables, and the lineages' depths."""
        if "history" not in self._arrays:
            width = 1 + self.program.n + len(self.program.lineages)
            # Memory is only taken up as it is written, and most points make few returns.
            self._set(history=np.empty((MOST_RETURNS, self._table.shape[1], width)))
        return self._arrays["history"]

    def report(
        self, times: np.ndarray, courses: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> None:
        """Have each variable written to its one of `rows`, in `courses` as (row, point, time).

        The totals with some `weights` are held at their present values there.
        """
        ahead, count = np.r_[times, np.full(WIDTH + 1, np.inf)], weights.shape[1]
        self["reported"][:], self["next_time"][:], self["time_after"][:] = 0.0, ahead[0], ahead[1]
        self._set(
            record_courses=cache.shared("dense_output", "record_courses", "the dense output"),
            n_times=len(times),
            times=ahead,
            courses=courses,
            course_start=rows * (courses.strides[0] // courses.itemsize),
            course_tolerance=max(self.settings.rtol, 1e-13),
            n_course_totals=len(weights),
            course_weights=np.ascontiguousarray(weights),
            course_totals=np.einsum("ki,ip->pk", weights, self["y"][:count], order="C"),
        )

    def advance(
        self, points: np.ndarray, steps: float, stiff: bool, recording: Recording, free: bool
    ) -> None:
        """Integrate some points, none by more than `steps`, until they pause, end or fail.

        `free` says that some have no seasons, so that a return may come in any step.
        """
        observed = bool(self.program.observed)
        read, moved = [*_READ, *schedule.EVENTS_READ], [*_MOVED]
        moved += schedule.EVENTS_MOVED * (triggered := self.program.system.has_triggers)
        self._set(
            stiff=stiff,
            repeat=1 if observed or triggered or (recording.returns and free) else 32,
            record_returns=0,
            ranging=recording.ranges,
            every_step=free or bool(recording.means),
            quadrature_tolerance=recording.means,
        )
        if stiff:
            self._need_jacobian()
            self._set(stiff_step=cache.shared("rosenbrock", "stiff_step", "the stiff solver"))
            moved.append("bend")
        if observed:
            observer = cache.load(self._source.observer, ("observe",), "this model's outputs")
            search = cache.shared("extremes", "record_extremes", "the search for peaks")
            self._set(model_observe=observer["observe"], record_extremes=search)
            moved += [*_PEAKS, *_RANGES * recording.ranges]
        if self._timed:
            search = cache.shared("crossings", "record_crossings", "the search for crossings")
            self._set(
                record_crossings=search, timed=np.array(self._timed), n_timed=len(self._timed)
            )
            moved += ["first_true", "last_true"]
        if "courses" in self._arrays:
            moved += ["reported", "next_time", "time_after"]
        if recording.returns:
            search = cache.shared("poincare", "record_returns", "the search for cycles")
            self._set(record_returns=search, history=self.history)
            read += _SECTION
            moved += [*RETURNS, *_MEANS * bool(recording.means)]
        self._set_tolerance(stiff)
        work = steps * (self.program.n + 2) * (4 + self.program.n if stiff else 1 + observed)
        entry = cache.shared("driver", "advance", "the solver")
        self._call(entry, points, work, (*moved, *read), (*moved, "cause"))

    def fire_at_start(self, points: np.ndarray) -> None:
        """Fire the events at the time at which some points stand."""
        moved = (*_MOVED, "cause", *schedule.EVENTS_MOVED)
        self._set(starting=True, stiff=False)
        entry = schedule.compile_schedule(self.program)["fire_events"]
        self._call(entry, points, self.program.n, (*moved, *_READ, *schedule.EVENTS_READ), moved)
        self._set(starting=False)

    def _set_tolerance(self, stiff: bool) -> None:
        settings, observed = self.settings, bool(self.program.observed)
        tableau = TABLEAUS[settings.method]
        order, allowance = tableau.error_order, tableau.allowance
        if stiff:
            order, allowance = rosenbrock.ERROR_ORDER, rosenbrock.ALLOWANCE
        if settings.step:  # the stepper leaves out the estimate's first weight
            allowance = 1 / abs(next(filter(None, tableau.error)))
        elif observed:  # within a step, the cubic is only as good as the step is short
            allowance = min(allowance, 0.1)
        self._set(
            tolerance=max(allowance * settings.rtol, 1e-13),
            ramp=1 / 128 if allowance > 0.1 and not settings.step else 0.0,
            step_exponent=2**32 // (2 * order),
        )

    def settle(self, points: np.ndarray, screened: bool = True) -> None:
        """Find the fastest rate at some points, and whether they are on their way to rest.

        A large model is `screened` first, and Newton's method then runs only where rest is near.
        """
        program = self.program
        load = ("t", "cause", "y", "largest", "constants")
        store = ("cause", "speed", "rest", "reach", "resting")
        if program.m > MOST_UNSCREENED and screened:
            infected = np.isin(program.compartments, program.system.infected).astype(np.int64)
            self._set(infected=infected, is_outbreak=program.is_outbreak)
            entry = cache.shared("screening", "screen", "the first test for equilibria")
            self._call(entry, points, 20 * program.n, load, store)
            points = points[self["rest"].take(points) == Rest.possible]
        if not program.is_dense:
            self._settle_sparsely(points)
        elif len(points):
            self._need_jacobian()
            entry = cache.shared("steady_state", "settle", "the test for equilibria")
            self._call(entry, points, 30 + program.m**3 / 4, load, store)

    def _settle_sparsely(self, points: np.ndarray) -> None:
        self["rest"][points], m = Rest.moving, self.program.m
        for point in points[self["reach"].take(points) < 100 * SPARSE_REACH]:
            values = {
                name: np.ravel(x)[0]
                for name, x in select(self.values, slice(point, point + 1)).items()
            }
            state, largest = self["y"][:m, point], self["largest"][:m, point]
            if found := nearby_rest(self.program, values, self["t"][point], state, largest):
                self["resting"][:, point], self["reach"][point] = found
                self["rest"][point] = Rest.arriving_on_line

    def _need_jacobian(self) -> None:
        if self._source.jacobian:
            entries = cache.load(self._source.jacobian, _ENTRIES[2:], "this model's Jacobian")
            self._set(model_jacobian=entries["linearise"], model_measure=entries["measure"])

    def _call(
        self,
        entry: CFunc,
        points: np.ndarray,
        work: float,
        load: tuple[str, ...],
        store: tuple[str, ...],
    ) -> None:
        if load not in self._loads:
            rows = [row for row in self._layout.indices(load).tolist() if row not in self._uniform]
            self._loads[load] = np.array(rows, np.int64)
        loaded, stored = self._loads[load], self._layout.indices(store)
        self._set(load=loaded, n_load=len(loaded), store=stored, n_store=len(stored))
        function = cache.callable_from_python(entry)
        size = max(BLOCKS * WIDTH, int(_WORK_PER_CALL / work))
        for first in range(0, len(points), size):
            if self.cancel is not None and self.cancel.is_set():
                raise CancelledError
            part = np.ascontiguousarray(points[first : first + size], dtype=np.int64)
            self._set(
                points=part, count=len(part), blocks=min(self._most_blocks, -(-len(part) // WIDTH))
            )
            function(self._blocks.ctypes.data)

    def _set(self, **entries: float | np.ndarray | CFunc) -> None:
        for name, value in entries.items():
            if isinstance(value, np.ndarray):
                if self._arrays.get(name) is value:
                    continue
                self._arrays[name] = value  # kept alive while compiled code holds its address
                value = value.ctypes.data
            elif isinstance(value, CFunc):
                value = value.address
            if self._planned.get(name) != value:  # most entries stay as they are, call after call
                plans = self._plans if layout.PLAN[name] is float else self._whole_plans
                plans[:, PLACES[name]] = self._planned[name] = value
