"""The text of a claim to expressions, and their values at points."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.cube.schema import r0_name
from episweep.dynamics.margins import ON_A_SURFACE
from episweep.errors import InputError, quoted
from episweep.model.language.build import parse_claim
from episweep.model.language.definition import Formula, Model, events_of, scales
from episweep.model.language.expression import COMPARISONS, Node
from episweep.model.structure.assembly import claim_of
from episweep.model.symbolic.algebra import TIME, Expr, Larger
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.system import System
from episweep.names import INITIAL, canonical

_HOLDS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
# A star that no factor follows, as in I* = N - S*.
_STAR = re.compile(r"(\w+)[*∗](?=\s*(?:$|[-+)/,^])|\s+\*)")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_MAX_COMPARISONS = 20
FINAL = "final_"


@dataclass(frozen=True)
class Sides:
    """The two sides of a comparison at some points."""

    left: np.ndarray
    right: np.ndarray
    # The size of the terms, against which an error in any of them shows.
    scale: np.ndarray
    # Their gap as a share of the right side, or of the terms if that is zero.
    distance: np.ndarray


@dataclass(frozen=True)
class Comparison:
    left: Expr
    sign: str
    right: Expr

    def at(self, values: Values, count: int) -> Sides:
        size = gross(self.left) + gross(self.right)
        left, right, scale = stacked([self.left, self.right, size], values, count)
        # A term that has no value may stand behind a comparison that hides it.
        scale = np.where(np.isfinite(scale), scale, np.abs(left) + np.abs(right))
        unit = np.abs(left if self.left.is_Number else right)
        if 0 in (self.left, self.right):
            unit = scale / 2
        with np.errstate(all="ignore"):
            return Sides(left, right, scale, np.where(left == right, 0.0, abs(left - right) / unit))

    def test(self, values: Values, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Where it holds, an equation to rounding; and the gap as a share of the terms."""
        sides = self.at(values, count)
        gap = np.where(sides.left == sides.right, 0.0, abs(sides.left - sides.right) / sides.scale)
        met = (
            gap <= ON_A_SURFACE if self.sign == "==" else _HOLDS[self.sign](sides.left, sides.right)
        )
        return met, gap

    @property
    def names(self) -> set[str]:
        return {symbol.name for side in (self.left, self.right) for symbol in side.free_symbols}

    @property
    def is_plain(self) -> bool:
        """Whether it involves no arithmetic, as in p > 1."""
        return bool(self.left.is_Atom and self.right.is_Atom)


@functools.lru_cache(maxsize=4096)
def gross(expression: Expr) -> Expr:
    """The expression as it would be if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(gross, expression.args))
    if expression.is_Number:
        return abs(expression)
    return Larger(expression, -expression)


@dataclass(frozen=True)
class Claim:
    """A threshold, an equilibrium or a Lyapunov function.

    A threshold is true where `logic` is positive, and a function is claimed not to rise there. An
    equilibrium has one comparison.
    """

    kind: str
    text: str
    comparisons: tuple[Comparison, ...]
    logic: Expr = sp.S.One
    function: Expr = sp.S.Zero
    function_text: str = ""

    @property
    def names(self) -> set[str]:
        own = {symbol.name for symbol in self.function.free_symbols}
        return own.union(*(one.names for one in self.comparisons))

    @property
    def required(self) -> list[Comparison]:
        """The comparisons without which the condition cannot hold."""
        factors = sp.Mul.make_args(self.logic)
        return [x for index, x in enumerate(self.comparisons) if sp.Symbol(_test(index)) in factors]

    def may_hold(self, values: Values, count: int, system: System) -> np.ndarray:
        """False where the parameters alone rule the condition out."""
        fixed = (x for x in self.required if x.names.isdisjoint([*system.rates, TIME.name]))
        return np.all([np.ones(count, bool), *(x.test(values, count)[0] for x in fixed)], axis=0)


def holds(claim: Claim, values: Values, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a claim's condition holds, and the sum of the gaps of the comparisons that fail."""
    results = [one.test(values, count) for one in claim.comparisons]
    tests = {_test(index): met for index, (met, _) in enumerate(results)}
    distance = sum((np.where(met, 0.0, gap) for met, gap in results), np.zeros(count))
    return stacked([claim.logic], tests, count)[0] > 0, distance


@dataclass(frozen=True)
class Prediction:
    """What a threshold says at some points."""

    persists: np.ndarray
    known: np.ndarray
    borderline: np.ndarray
    # Of the comparison that comes nearest to turning the prediction.
    sides: Sides


def predict(claim: Claim, values: Values, count: int, tolerance: float) -> Prediction:
    sides = [one.at(values, count) for one in claim.comparisons]
    tests = {
        _test(index): _HOLDS[one.sign](pair.left, pair.right)
        for index, (one, pair) in enumerate(zip(claim.comparisons, sides, strict=True))
    }
    persists = stacked([claim.logic], tests, count)[0] > 0
    borderline, distances = np.zeros(count, bool), []
    for (name, test), one, pair in zip(tests.items(), claim.comparisons, sides, strict=True):
        turns = (stacked([claim.logic], tests | {name: ~test}, count)[0] > 0) != persists
        with np.errstate(invalid="ignore"):
            gap = np.abs(pair.left - pair.right)
        near = np.isfinite(gap) & (gap <= tolerance * pair.scale / 2)
        if len(sides) > 1 and one.is_plain:  # p = 1 picks a case, and owes nothing to rounding
            near &= gap > 0
        borderline |= turns & near
        distances.append(np.where(turns, np.fmin(pair.distance, 1e300), np.inf))
    known = ~np.isnan([side for pair in sides for side in (pair.left, pair.right)]).any(axis=0)
    nearest = np.argmin(distances, axis=0), np.arange(count)
    chosen = (np.array([vars(pair)[field] for pair in sides])[nearest] for field in vars(sides[0]))
    return Prediction(persists, np.asarray(known), borderline, Sides(*chosen))


def _test(index: int) -> str:
    return f"comparison {index}"  # the space keeps it apart from any user's name


def _require_text(text: object, what: str) -> None:
    if not isinstance(text, str):
        raise InputError(f"{what} takes text in the model's language, not {quoted(text)}.")


def _parsed(model: Model, text: str, what: str, prefixes: tuple[str, ...] = (INITIAL,)) -> Node:
    extra = [r0_name(model), *(x + name for x in prefixes for name in model.compartments)]
    return parse_claim(model, text, what, [*extra, *scales(model)]).tree


def _comparison(model: Model, node: Node, what: str) -> Comparison:
    left, right = (claim_of(model, Formula("", side), what) for side in node.arguments)
    return Comparison(left, node.kind, right)


def _condition(
    model: Model, tree: Node, what: str, refusal: str
) -> tuple[tuple[Comparison, ...], Expr]:
    """A comparison, or several joined by * for "and" and + for "or"."""
    comparisons = []

    def logic(node: Node) -> Expr:
        if node.kind in COMPARISONS:
            comparisons.append(_comparison(model, node, what))
            return sp.Symbol(_test(len(comparisons) - 1))
        if node.kind not in ("+", "*"):
            raise InputError(
                f'{refusal}; join comparisons as (a > b)*(c > d) for "and", and (a > b) + (c > d) '
                'for "or".'
            )
        return (sp.Add if node.kind == "+" else sp.Mul)(*map(logic, node.arguments))

    joined = logic(tree)
    if len(comparisons) > _MAX_COMPARISONS:
        raise InputError(f"{what} has more than the limit of {_MAX_COMPARISONS} comparisons.")
    return tuple(comparisons), joined


def lyapunov_claim(model: Model, text: str, conditions: list[str]) -> Claim:
    """A function that is never to rise along the flow, at the states that meet some conditions."""
    if events_of(model):
        raise InputError(
            "--lyapunov tests V along the flow alone, and could miss a rise at an event. Test the "
            "model without its [[events]]."
        )
    what, prefixes = "--lyapunov", (INITIAL, FINAL)
    _require_text(text, what)
    tree = _parsed(model, text, what, prefixes)
    function = claim_of(model, Formula(text, tree), what)
    if tree.kind in COMPARISONS or not _has_compartments(model, function):
        raise InputError(
            f"{what} is {quoted(text)}, which is no function of the compartments. Give V alone, as "
            f'in "{" + ".join(model.infected[:3])}", and any condition with --where.'
        )
    comparisons: tuple[Comparison, ...] = ()
    logic, shown = sp.S.One, text.strip()
    for condition in conditions:
        _require_text(condition, "--where")
    if conditions:
        trees = tuple(_parsed(model, condition, "--where", prefixes) for condition in conditions)
        both = " and ".join(condition.strip() for condition in conditions)
        refusal = f'--where is {quoted(both)}, which is not a condition. Write one such as "R0 < 1"'
        comparisons, logic = _condition(model, Node("*", trees), "--where", refusal)
        shown += f" where {both}"
    return Claim("lyapunov", shown, comparisons, logic, function, text.strip())


def _has_compartments(model: Model, expression: Expr) -> bool:
    return not {x.name for x in expression.free_symbols}.isdisjoint(model.compartments)


def threshold_claim(model: Model, text: str) -> Claim:
    """The condition under which the infection persists."""
    what = "--threshold"
    _require_text(text, what)
    refusal = (
        f"{what} is {quoted(text)}, which is not a condition. Write when the infection persists, "
        'as in "R0 > 1"'
    )
    comparisons, logic = _condition(model, _parsed(model, text, what), what, refusal)
    claim = Claim("threshold", text.strip(), comparisons, logic)
    if all(one.sign in ("==", "!=") for one in comparisons):
        raise InputError(f"{what} must say on which side the infection persists. Use > or <.")
    if used := [name for name in model.compartments if name in claim.names]:
        raise InputError(
            f"{what} depends on the compartment {used[0]}, which changes over time. Write its "
            f"disease-free value in the parameters, or use {INITIAL}{used[0]}."
        )
    if TIME.name in claim.names:
        raise InputError(
            f"{what} uses a [let] name that depends on t. Write it in the parameters, or use "
            f"{r0_name(model)}."
        )
    return claim


def equilibrium_claim(model: Model, text: str) -> Claim:
    """An equation that is to hold at the endemic equilibrium, such as I* = N - S*."""
    what, example = "--equilibrium", f'"{model.infected[0]} = formula"'
    _require_text(text, what)
    sides = _EQUALS.split(text) if _EQUALS.search(text) else text.split("==", 1)
    if len(sides) != 2:
        raise InputError(
            f"{what} is {quoted(text)}, which is not an equation with one = sign. Write {example}, "
            "and repeat the option for more."
        )

    def unstarred(match: re.Match[str]) -> str:
        # After a parameter it is a product still, as in beta*-1.
        is_constant = canonical(match[1]) in model.parameters or match[1][0].isdigit()
        return match[0] if is_constant else f"{match[1]} "

    trees = tuple(_parsed(model, _STAR.sub(unstarred, side), what) for side in sides)
    one = _comparison(model, Node("==", trees), what)
    if not _has_compartments(model, one.left - one.right):
        raise InputError(f"{what} is {quoted(text)}, which fixes no compartment. Write {example}.")
    return Claim("equilibrium", text.strip(), (one,))
