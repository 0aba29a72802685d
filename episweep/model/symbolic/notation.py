"""SymPy expressions written in the model's own language."""

from collections.abc import Sequence

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from episweep.model.symbolic.algebra import TIME, Expr, Larger, free_symbols
from episweep.model.symbolic.evaluate import is_divisor


class _Printer(StrPrinter):
    """Writes as modellers do: gains before losses, and parameters before compartments."""

    def __init__(self, compartments: Sequence[str]) -> None:
        super().__init__({"full_prec": False})
        self.rank = {name: rank for rank, name in enumerate(compartments, start=1)}

    def position(self, part: Expr) -> int:
        return max((self.rank.get(x.name, 0) for x in free_symbols(part)), default=0)

    def _print_Add(self, total: Expr, order: object = None) -> str:
        terms = {self._print(x): (self.position(x), not x.is_Number) for x in total.args}
        texts = sorted(terms, key=lambda text: (text[0] == "-", terms[text], text))
        return texts[0] + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in texts[1:])

    def _print_Mul(self, product: Expr) -> str:
        number, rest = product.as_coeff_Mul()
        above: list[Expr] = []
        below: list[Expr] = []
        for factor in sp.Mul.make_args(rest):
            if factor.is_Add and all(x.could_extract_minus_sign() for x in factor.args):
                factor, number = -factor, -number
            divides = is_divisor(factor)
            (below if divides else above).append(1 / factor if divides else factor)
        if number.is_Rational and "/" in self._print(number):
            below, number = [*below, sp.Integer(number.q)], sp.Integer(number.p)
        text = self.factors(above if abs(number) == 1 else [abs(number), *above]) or "1"
        if below:
            text += f"/({self.factors(below)})" if len(below) > 1 else f"/{self.factors(below)}"
        return "-" + text if number < 0 else text

    def factors(self, parts: list[Expr]) -> str:
        def place(part: Expr) -> tuple[bool, int, bool, str]:
            head = part.base if part.is_Pow else part
            return not part.is_number, self.position(part), not head.is_Atom, self._print(part)

        ordered = sorted(parts, key=place)
        return "*".join(f"({self._print(x)})" if x.is_Add else self._print(x) for x in ordered)

    def _print_Rational(self, number: Expr) -> str:
        decimal = repr(float(number))
        return decimal if len(decimal) < 12 and number.q > 1 else str(number)

    def _print_Gate(self, gate: Expr) -> str:
        terms = sp.Add.make_args(gate.args[0])
        right = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        left, sign = gate.args[0] + right, gate.sign
        if right.has(TIME) and not left.has(TIME):
            left, right, sign = right, left, sign.replace(">", "<")
        return f"({self._print(left)} {sign} {self._print(right)})"

    _print_Above = _print_AtLeast = _print_Equal = _print_Gate

    def _print_Power(self, power: Expr) -> str:
        if power.args[1] == sp.S.Half:
            return f"sqrt({self._print(power.args[0])})"
        return "^".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in power.args)

    def _print_Floor(self, call: Expr) -> str:
        return f"{type(call).__name__.lower()}({', '.join(map(self._print, call.args))})"

    _print_Mod = _print_Log10 = _print_Floor

    def _print_Lookup(self, call: Expr) -> str:
        name = str(self._print(call.args[0]))
        return name if call.args[1] == TIME else f"{name}({self._print(call.args[1])})"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"


def _as_typed(first: Expr, second: Expr) -> Expr:
    if first == -second:
        return sp.Function("abs")(second if first.could_extract_minus_sign() else first)
    if all(part == 0 or part.could_extract_minus_sign() for part in (first, second)):
        return -sp.Function("min")(-first, -second)
    return sp.Function("max")(first, second)


def to_text(expression: Expr, compartments: Sequence[str] = ()) -> str:
    """An expression in the model's own language, with any `compartments` last and in order."""
    typed = expression.replace(Larger, _as_typed)
    return str(_Printer(compartments).doprint(typed)).replace("**", "^")
