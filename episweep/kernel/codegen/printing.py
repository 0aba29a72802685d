"""SymPy expressions as lines of lane code. No name or text of the user's is ever printed."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, Floor, Gate, Larger, Log10, Power
from episweep.model.symbolic.evaluate import is_divisor

MID_TIME = sp.Dummy("mid")

_CALLS = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    Larger: "maximum",
    Power: "power",
    Floor: "floor",
}


class Scaled(sp.Function):
    """A product of two parts that SymPy may not merge, so that other rates can share the second."""

    @classmethod
    def of(cls, scale: Expr, part: Expr) -> Expr:
        if part.is_Number:
            return scale * part
        return -cls(scale, -part) if part.could_extract_minus_sign() else cls(scale, part)


class Constants:
    """The expressions of parameters alone, which are worked out once for each point."""

    def __init__(self, changing: Iterable[Expr]) -> None:
        self.changing = {*changing, TIME, MID_TIME}
        self.symbols: dict[Expr, Expr] = {}
        self._hoisted: dict[Expr, Expr] = {}

    def hoist(self, expression: Expr) -> Expr:
        """The expression with each of its constant parts replaced by a symbol."""
        if expression not in self._hoisted:
            self._hoisted[expression] = self._hoist(expression)
        return self._hoisted[expression]

    def is_constant(self, expression: Expr) -> bool:
        return self.changing.isdisjoint(expression.free_symbols)

    def _hoist(self, node: Expr) -> Expr:
        if node.is_Number or node in self.changing:
            return node
        if self.is_constant(node):
            if node.could_extract_minus_sign() and not (-node).could_extract_minus_sign():
                return -self.hoist(-node)
            return self.symbols.setdefault(node, sp.Dummy(f"c{len(self.symbols):05}"))
        if node.is_Add:  # -a*S - b*S needs one product
            factors: dict[Expr, list[Expr]] = {}
            for term in node.args:
                fixed, moving = term.as_independent(
                    *self.changing & term.free_symbols, as_Add=False
                )
                if self.is_constant(term):
                    fixed, moving = term, sp.S.One
                factors.setdefault(moving, []).append(fixed)
            return sp.Add(
                *(
                    self.hoist(sp.Add(*a) * moving)
                    if moving == 1
                    else self.hoist(sp.Add(*a)) * self.hoist(moving)
                    for moving, a in factors.items()
                )
            )
        if node.is_Mul:
            fixed = node.func(*filter(self.is_constant, node.args))
            others = [self.hoist(part) for part in node.args if not self.is_constant(part)]
            return node.func(self.hoist(fixed), *others)
        return node.func(*map(self.hoist, node.args))


class Printer:
    """Prints expressions, giving a line of its own to each part that is used twice or is long."""

    def __init__(self, expressions: Iterable[Expr], names: Mapping[Expr, str]) -> None:
        self.lines: list[str] = []
        self._names = dict(names)
        self._uses: Counter[Expr] = Counter()
        pending = list(expressions)
        while pending:
            node = _unsigned(pending.pop())
            self._uses[node] += 1
            if self._uses[node] == 1:
                pending.extend(node.args)

    def text(self, node: Expr) -> str:
        """Code for the value of `node`, once `lines` have run."""
        if node in self._names:
            return self._names[node]
        if node.is_Number:
            return _literal(node)
        if _unsigned(node) != node:
            return f"-{self._operand(-node)}"
        text = self._compose(node)
        if self._uses[node] > 1 or len(text) > 60:
            self._names[node] = f"v{len(self.lines)}"
            self.lines.append(f"{self._names[node]} = {text}")
        return self._names.get(node, text)

    def _operand(self, node: Expr) -> str:
        text = self.text(node)
        is_call = isinstance(node, sp.Function) and not isinstance(node, Scaled)
        return f"({text})" if " " in text and not is_call else text

    def _compose(self, node: Expr) -> str:
        if node.is_Add:
            return self._sum(node.args)
        if node.is_Mul or is_divisor(node):
            return self._product(sp.Mul.make_args(node))
        if isinstance(node, Scaled):
            return " * ".join(map(self._operand, node.args))
        if isinstance(node, Gate):
            return f"lanes({self._test(node)})"
        if node.is_Pow and node.exp.is_Integer:
            half = self._operand(node.base ** (node.exp // 2))
            return f"{half} * {half}" + (f" * {self._operand(node.base)}" if node.exp % 2 else "")
        if isinstance(node, Power | sp.Pow) and node.args[1] == sp.S.Half:
            return f"sqrt({self.text(node.args[0])})"
        if isinstance(node, Log10):
            return f"(log({self.text(node.args[0])}) * {math.log10(math.e)!r})"
        parts = [f"lanes({_literal(x)})" if x.is_Number else self.text(x) for x in node.args]
        return f"{_CALLS.get(type(node), 'power')}({', '.join(parts)})"

    def _sum(self, terms: tuple[Expr, ...]) -> str:
        # Plain values first, so that products fuse with the sum; quotients, the slowest, last.
        def rank(term: Expr) -> tuple[bool, bool, bool]:
            factors = sp.Mul.make_args(_unsigned(term))
            slow = any(is_divisor(factor) or isinstance(factor, sp.Function) for factor in factors)
            return slow, len(factors) > 1, _unsigned(term) != term

        first, *others = sorted(terms, key=rank)
        text = self.text(first)
        for term in others:
            sign, size = ("+", term) if _unsigned(term) == term else ("-", -term)
            text += f" {sign} {self._operand(size) if size.is_Add else self.text(size)}"
        return text

    def _product(self, factors: tuple[Expr, ...]) -> str:
        gates = [factor for factor in factors if isinstance(factor, Gate)]
        above = [self._operand(f) for f in factors if f not in gates and not is_divisor(f)]
        below = [self._operand(1 / factor) for factor in factors if is_divisor(factor)]
        text = " * ".join(above) or "1.0"
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
        if gates:  # a closed gate hides whatever stands behind it, NaN included
            return f"where({' & '.join(f'({self._test(gate)})' for gate in gates)}, {text}, 0.0)"
        return text

    def _test(self, gate: Expr) -> str:
        return f"{self.text(gate.args[0])} {gate.sign} 0.0"


def _unsigned(node: Expr) -> Expr:
    return -node if node.is_Mul and node.args[0] == -1 else node


def _literal(number: Expr) -> str:
    value = float(number)
    return repr(value) if math.isfinite(value) else f"float('{value}')"
