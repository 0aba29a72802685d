"""The source of a model with strata: a loop for each kind of array, and a product for each sum.

It holds no size and no table. Each loop finds its rows in `w.places`, which `binding.py` fills, so
models that differ only in their groups share one kernel.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from episweep.kernel.codegen.printing import MID_TIME, Constants, Printer
from episweep.kernel.codegen.program import Program
from episweep.kernel.codegen.writing import entry_point, function, indented
from episweep.model.indexed.graph import (
    Array,
    Domain,
    Map,
    Mix,
    Read,
    State,
    reads_in,
    reads_of,
    upstream,
)
from episweep.model.indexed.lowering import graph_of
from episweep.model.indexed.shape import scheduled_in
from episweep.model.symbolic.algebra import TIME, Above, Expr, Gate, Larger, Power, free_symbols
from episweep.model.symbolic.system import derivative
from episweep.model.symbolic.timing import held

_LATER = sp.Dummy("later")


class Loop(NamedTuple):
    """At each place of a domain, `w.places` gives a row for each of `columns`.

    A column is a read or a constant to load, or the array of a result to store.
    """

    domain: Domain
    columns: tuple[Expr | Array, ...]


class Copy(NamedTuple):
    """Single entries of some arrays, and the row of the results to which each goes."""

    entries: tuple[tuple[Array, int, int], ...]


@dataclass
class Tables:
    """What the source expects. Part k begins at `w.places[k]`, and ends where the next begins."""

    parts: list[Loop | Copy | Mix] = field(default_factory=list)
    # The arrays that have rows in `w.arrays`.
    stored: list[Array] = field(default_factory=list)


class LoopWriter:
    def __init__(self, program: Program) -> None:
        assert program.system.model is not None
        self.program, self.graph = program, graph_of(program.system.model)
        self.constants, self.tables = Constants([_LATER]), Tables()
        # Those that are one value for a whole loop. They are the first rows of `w.constants`.
        self.scalars: dict[Expr, int] = {}
        # For each changing read, the symbol of its change along `w.direction`.
        self._changes: dict[Expr, Expr] = {}
        self._masks: dict[Expr, Expr] = {}

    def rates(self, changes: bool) -> list[str]:
        """Lines that set `f` to the rates at `w.probe`, or to their change along `w.direction`."""
        first = len(self.program.compartments)
        wanted = [(name, first + k) for k, name in enumerate(self.program.integrated)]
        results = [(rate, self.graph.states[name]) for name, rate in self.graph.rates.items()]
        return self._lines(results, wanted, changes)

    def observed(self, changes: bool) -> list[str]:
        """The same for what is observed, in every fourth row."""
        return self._lines([], [(x, 4 * k) for k, x in enumerate(self.program.observed)], changes)

    def _lines(
        self, results: Sequence[tuple[Map, State]], wanted: Sequence[tuple[str, int]], changes: bool
    ) -> list[str]:
        listed = self.program.system.listed
        picked = tuple((*self.graph.observable(name, listed), row) for name, row in wanted)
        read = [x.array for array, _ in results for x in array.reads if x.moves]
        stored = upstream([*read, *(array for array, _, _ in picked)])
        stored = [array for array in stored if not isinstance(array, State)]
        self.tables.stored += [array for array in stored if array not in self.tables.stored]
        levels: dict[Array, int] = {}
        for array in stored:
            levels[array] = 1 + max((levels.get(x.array, 0) for x in reads_of(array)), default=0)
        y, a = ("dy", "da") if changes else ("y", "a")
        lines = ["p, t, y, a, c = w.places, w.probe_t, w.probe, w.arrays, w.constants"]
        lines += ["dy, da = w.direction, w.array_changes"] * changes
        for _, group in itertools.groupby(sorted(stored, key=levels.__getitem__), levels.get):
            arrays = list(group)
            lines += self._loops([(x, x) for x in arrays if isinstance(x, Map)], a, changes)
            for mix in (x for x in arrays if isinstance(x, Mix)):
                vector = y if isinstance(mix.source.array, State) else a
                lines.append(f"multiply(w, p[{self._part(mix)}], {vector}, {a})")
        lines += self._loops(results, "f", changes)
        if picked:
            lines += [self._header(Copy(picked), 2), f"    f[p[i + 1]] = {a}[p[i]]"]
        return lines

    def _part(self, part: Loop | Copy | Mix) -> int:
        if part not in self.tables.parts:
            self.tables.parts.append(part)
        return self.tables.parts.index(part)

    def _header(self, part: Loop | Copy, width: int) -> str:
        number = self._part(part)
        return f"for i in range(p[{number}], p[{number + 1}], {width}):"

    def _loops(self, results: Sequence[tuple[Map, Array]], into: str, changes: bool) -> list[str]:
        """One loop for all the arrays of each domain, so that they share their common terms."""
        lines = []
        for domain in dict.fromkeys(array.domain for array, _ in results):
            own = [pair for pair in results if pair[0].domain is domain]
            expressions = [self._prepared(array, changes) for array, _ in own]
            before, loads, names = self._loads(expressions)
            printer = Printer(expressions, names)
            texts = [printer.text(expression) for expression in expressions]
            columns: tuple[Expr | Array, ...] = tuple(dict.fromkeys(x for _, _, x in loads))
            columns += tuple(x for _, x in own)
            body = [f"{name} = {rows}[p[i + {columns.index(x)}]]" for name, rows, x in loads]
            body += printer.lines
            first = len(columns) - len(own)
            body += [f"{into}[p[i + {first + k}]] = {text}" for k, text in enumerate(texts)]
            lines += [*before, self._header(Loop(domain, columns), len(columns)), *indented(body)]
        return lines

    def _loads(
        self, expressions: Sequence[Expr]
    ) -> tuple[list[str], list[tuple[str, str, Expr]], dict[Expr, str]]:
        """The lines before a loop; each load in it, as name, rows and column; and all the names."""
        names = {TIME: "t", MID_TIME: "w.mid", _LATER: "w.time_direction"}
        names |= self.program.pieces.names
        constants = {symbol: x for x, symbol in self.constants.symbols.items()} | self._masks
        changed = {symbol: read for read, symbol in self._changes.items()}
        before: list[str] = []
        loads: list[tuple[str, str, Expr]] = []
        used = sorted(free_symbols(sp.Tuple(*expressions)) - names.keys(), key=str)
        for count, symbol in enumerate(used):
            names[symbol] = name = f"x{count}"
            if isinstance(read := changed.get(symbol, symbol), Read):
                rows = "d" * (symbol in changed) + ("y" if isinstance(read.array, State) else "a")
                loads.append((name, rows, read))
            elif symbol in self.program.pieces.runs:
                loads.append((name, "w.pieces", symbol))
            elif reads_in(constant := constants[symbol]):
                loads.append((name, "c", constant))
            else:
                row = self.scalars.setdefault(constant, len(self.scalars))
                before.append(f"{name} = c[{row}]")
        return before, loads, names

    def _prepared(self, array: Map, changes: bool) -> Expr:
        """An array's expression, or its change, with a symbol for each of its constant parts."""
        moving = [read for read in array.reads if read.moves]
        self.constants.changing.update(moving)
        pieces = self.program.pieces
        expression = pieces.read(held(array.expression, scheduled_in(array), MID_TIME))
        self.constants.changing.update(pieces.names, pieces.runs)
        if changes:
            parts = (self._change(derivative(expression, read), read) for read in moving)
            expression = sp.Add(*parts, derivative(expression, TIME) * _LATER)
        fixed = self.constants.is_constant
        risky = (x for x in expression.atoms(sp.Function, sp.Pow) if not isinstance(x, Gate))
        if any(not fixed(x) and not (x.is_Pow and x.exp.is_positive) for x in risky):
            # A closed gate must still hide a 0/0 behind it, which a factor of zero would not.
            gates = sorted(filter(fixed, expression.atoms(Gate)), key=sp.default_sort_key)
            expression = expression.xreplace({gate: Above(self._mask(gate)) for gate in gates})
        return self.constants.hoist(expression)

    def _mask(self, gate: Expr) -> Expr:
        symbol = sp.Dummy(f"m{len(self._masks):05}")
        self._masks[symbol] = gate
        self.constants.changing.add(symbol)
        return symbol

    def _change(self, slope: Expr, read: Expr) -> Expr:
        change = self._changes.setdefault(read, sp.Dummy(f"d{read.name}"))
        self.constants.changing.add(change)
        # The slope of a root is infinite at zero, and must not spoil the other directions.
        is_steep = any(not x.args[1].is_Integer for x in slope.atoms(Power, sp.Pow))
        return slope * change * (Above(Larger(change, -change)) if is_steep else 1)


def model_source(writer: LoopWriter) -> list[str]:
    """The rates."""
    return [
        function("rates(w, f)", writer.rates(False), "compiled"),
        entry_point("probe", [*writer.program.pieces.fetching, "rates(w, w.probe_rate)"]),
    ]


def jacobian_source(writer: LoopWriter) -> list[str]:
    """The Jacobian at `w.probe`, a column at a time."""
    lines = [
        "n, column, direction = w.n, w.rate_change, w.direction",
        "for i in range(n):",
        "    direction[i] = 0.0",
        "rates(w, column)",
        "w.time_direction = lanes(1.0)",
        "changes(w, w.time_rate)",
        "w.time_direction = lanes(0.0)",
        "for j in range(w.m):",
        "    direction[j] = 1.0",
        "    changes(w, column)",
        "    direction[j] = 0.0",
        "    for i in range(n):",
        "        is_idle = (w.largest[j] == 0.0) & ~(abs(column[i]) < math.inf)",
        "        w.jacobian[i * n + j] = where(is_idle, 0.0, column[i])",
    ]
    return [
        function("rates(w, f)", writer.rates(False), "compiled"),
        function("changes(w, f)", writer.rates(True), "compiled"),
        entry_point("linearise", writer.program.pieces.fetching + lines),
    ]


def observer_source(writer: LoopWriter) -> list[str]:
    """Each observed value and its slope, at both ends of the step."""
    see = [
        "for i in range(w.n):",
        "    w.probe[i], w.direction[i] = scale[i] * y[i], scale[i] * slope[i]",
        "w.probe_t, w.time_direction = t, lanes(1.0)",
        "values(w, seen)",
        "changes(w, seen + 1)",
    ]
    ends = [
        "see(w, w.seen, w.t, w.y, w.slope, w.true_scale)",
        "see(w, w.seen + 2, w.t + w.h, w.y_new, w.slope_new, w.true_scale + w.n)",
    ]
    return [
        function("values(w, f)", writer.observed(False), "compiled"),
        function("changes(w, f)", writer.observed(True), "compiled"),
        function("see(w, seen, t, y, slope, scale)", see, "compiled"),
        entry_point("observe", ends),
    ]
