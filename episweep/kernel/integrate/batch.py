"""A batch of points in a table, and the calls that run compiled code on some of them."""

import threading
from collections.abc import Iterable
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from episweep.kernel import layout
from episweep.kernel.codegen.generate import Source, generate
from episweep.kernel.codegen.program import Program
from episweep.kernel.integrate.rosenbrock import ALLOWANCE, ERROR_ORDER
from episweep.kernel.integrate.settings import Settings
from episweep.kernel.simd import cache
from episweep.kernel.simd.block import PLAN_LENGTH
from episweep.kernel.simd.host import BLOCKS, WIDTH
from episweep.kernel.tableaus import TABLEAUS
from episweep.model.symbolic.evaluate import Values, evaluate

_MOVED = ("t", "h_next", "steps", "y", "largest", "shift")
_FIXED = ("pause", "end", "longest", "period", "constants", "first_switch", "switch_interval")
_PEAKS = ("fine_h", "fine_until", "peak", "peak_t")
WINDOW = (
    *(
        "returns",
        "lap",
        "laps",
        "anchor_t",
        "latest_t",
        "nearest",
        "drift",
        "wobble",
        "low",
        "high",
    ),
    *("anchor", "latest", "previous", "integral", "lap_integral", "window_top", "fading"),
)

# A compartment is followed to a relative tolerance until it falls to this share of its largest.
_LINEAR_FLOOR, _NONLINEAR_FLOOR = 1e-4, 1e-12
# Variables times steps in one call: a few tenths of a second, so that Ctrl-C is prompt.
_WORK_PER_CALL = 4e7

_ENTRIES = ("step", "probe", "linearise", "measure")
_ROLES = ("model_step", "model_rates", "model_jacobian", "model_measure")

_scratch = threading.local()


def source_of(program: Program, settings: Settings, looking: bool = False) -> Source:
    method = settings.method(looking or bool(program.observed))
    return generate(program, method, bool(settings.step))


def layout_of(program: Program, settings: Settings) -> layout.Layout:
    sizes = (len(source_of(program, settings).constants), len(program.switches), len(program.seen))
    return layout.Layout.of(program.n, program.m, program.core, *sizes)


def compile_kernel(program: Program, settings: Settings) -> dict[str, int]:
    """The addresses of the code that every run of a program needs."""
    source = source_of(program, settings).stepper
    entries = cache.load(source, _ENTRIES, "the kernel for this model")
    cache.shared("driver", "advance", "the solver")
    cache.shared("steady_state", "settle", "the test for equilibria")
    return {role: entries[name].address for role, name in zip(_ROLES, _ENTRIES, strict=True)}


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
    """`batch["t"]` is a row of the table and `batch["y"]` a run of rows. One to a thread."""

    def __init__(
        self,
        program: Program,
        settings: Settings,
        values: Values,
        count: int,
        cancel: threading.Event | None = None,
    ) -> None:
        self.program, self.settings, self.values, self.count = program, settings, values, count
        self._cancel = cancel
        self._layout = layout_of(program, settings)
        self._source = source_of(program, settings)
        # An odd number of cache lines to a row, so that rows do not evict one another.
        stride = 8 * (-(-count // 8) | 1)
        self._table = _zeros("table", self._layout.held * stride, False).reshape(-1, stride)
        lead = -(-PLAN_LENGTH // 8) * 8
        # An odd number of cache lines to a block, for the same reason.
        span = 8 * ((lead + self._layout.total * WIDTH) // 8 | 1)
        memory = _zeros("block", BLOCKS * span, True).reshape(BLOCKS, span)
        self._plans = memory[:, lead - PLAN_LENGTH : lead].view(np.int64)
        self._blocks = memory[:, lead:][:, : self._layout.total * WIDTH].reshape(BLOCKS, -1, WIDTH)
        # A large model has enough independent work in one block, and more would overflow the cache.
        self._most_blocks = min(BLOCKS, max(1, 18 // program.n))
        self._uniform: set[int] = set()
        self._arrays: dict[str, np.ndarray] = {}

        linear = program.structure.linear
        floors = [_LINEAR_FLOOR if x in linear else _NONLINEAR_FLOOR for x in program.compartments]
        resting = program.compartments[: program.m]
        totals = [[total.get(x, 0.0) for x in resting] for total in program.resting_totals]
        self._set(
            **{name: self._layout.rows[name].start for name in layout.RUNS},
            **compile_kernel(program, settings),
            n=program.n,
            m=program.m,
            core=program.core,
            n_strains=len(program.strains),
            n_switches=len(program.switches),
            n_seen=len(program.seen),
            n_totals=len(totals),
            span=span,
            stride=stride,
            fixed=bool(settings.step),
            forced=program.timing.period is not None,
            trending=program.timing.depends_on_time,
            table=self._table,
            strain_start=np.array([*(strain.start for strain in program.strains), program.core]),
            relative_floor=np.array(floors + [_LINEAR_FLOOR] * len(program.integrated)),
            breeding=bool(program.stock),
            stock=np.array(program.stock),
            totals=np.array(totals, dtype=float),
            settings=np.array(
                [0.0, 0.0, settings.noise, 1e3 * settings.noise, settings.step or 0.0, 0.0]
            ),
        )
        self.share("constants", evaluate(self._source.constants, values))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._table[self._layout.rows[name], : self.count]

    def share(self, name: str, values: Iterable[Any]) -> None:
        """Set rows that compiled code only reads. One that all points share is never copied."""
        for row, value in zip(self._layout.indices([name]), values, strict=True):
            if np.ndim(value):
                self._table[row, : self.count] = value
                self._uniform.discard(row)
            else:
                self._blocks[:, row] = value
                self._uniform.add(row)

    def advance(
        self, points: np.ndarray, steps: float, stiff: bool, watching: bool, peaks: bool
    ) -> None:
        """Integrate some points, none by more than `steps`, until they pause, end or fail."""
        looking = watching or peaks
        self._set(stiff=stiff, watching=watching, look=0, repeat=1 if looking else 32)
        if stiff:
            entry = cache.shared("rosenbrock", "stiff_step", "the stiff solver")
            self._set(stiff_step=entry.address)
        if looking:
            observer = cache.load(self._source.observer, ("observe",), "this model's outputs")
            entry = cache.shared("dense_output", "look", "the search for peaks and cycles")
            self._set(model_observe=observer["observe"].address, look=entry.address)
        self._choose_method(stiff, looking)
        moved = (*_MOVED, *(_PEAKS if looking else ()), *(WINDOW if watching else ()))
        work = steps * (self.program.n + 2) * (4 + self.program.n if stiff else 1 + looking)
        entry = cache.shared("driver", "advance", "the solver")
        self._call(entry, points, work, (*moved, *_FIXED), (*moved, "cause"))

    def _choose_method(self, stiff: bool, looking: bool) -> None:
        settings, numbers = self.settings, self._arrays["settings"]
        tableau = TABLEAUS[settings.method(looking or bool(self.program.observed))]
        order, allowance = tableau.error_order, tableau.allowance
        if stiff:
            order, allowance = ERROR_ORDER, ALLOWANCE
        else:
            source = source_of(self.program, settings, looking).stepper
            names = ("step",) if source != self._source.stepper else _ENTRIES
            entry = cache.load(source, names, "a second kernel for this model")["step"]
            self._set(model_step=entry.address)
        if settings.step:  # the stepper leaves out the estimate's first weight
            allowance = 1 / abs(next(filter(None, tableau.error)))
        elif looking:  # within a step, the cubic is only as good as the step is short
            allowance = min(allowance, 0.1)
        numbers[layout.TOLERANCE] = max(allowance * settings.rtol, 1e-13)
        numbers[layout.RAMP] = 1 / 128 if allowance > 0.1 and not settings.step else 0.0
        numbers[layout.STEP_EXPONENT] = 2**32 / (2 * order)

    def settle(self, points: np.ndarray) -> None:
        """Find the fastest rate at some points, and whether they are on their way to rest."""
        entry = cache.shared("steady_state", "settle", "the test for equilibria")
        load = ("t", "cause", "y", "largest", "constants")
        store = ("cause", "speed", "rest", "reach", "resting")
        self._call(entry, points, 30 + self.program.m**3 / 4, load, store)

    def _call(
        self, entry: Any, points: np.ndarray, work: float, load: Iterable[str], store: Iterable[str]
    ) -> None:
        loaded = np.array([r for r in self._layout.indices(load) if r not in self._uniform])
        stored = self._layout.indices(store)
        self._set(load=loaded, n_load=len(loaded), store=stored, n_store=len(stored))
        function = cache.callable_from_python(entry)
        size = max(BLOCKS * WIDTH, int(_WORK_PER_CALL / work))
        for first in range(0, len(points), size):
            if self._cancel is not None and self._cancel.is_set():
                raise CancelledError
            part = np.ascontiguousarray(points[first : first + size], dtype=np.int64)
            self._set(
                points=part, count=len(part), blocks=min(self._most_blocks, -(-len(part) // WIDTH))
            )
            function(self._blocks.ctypes.data)

    def _set(self, **entries: Any) -> None:
        for name, value in entries.items():
            if isinstance(value, np.ndarray):
                self._arrays[name] = value  # kept alive while compiled code holds its address
                value = value.ctypes.data
            self._plans[:, layout.PLAN.index(name)] = value
