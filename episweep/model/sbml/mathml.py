"""libsbml's formulas to expression trees, with function definitions written out."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from episweep.errors import quoted, suggest, warn
from episweep.model.language.expression import Node
from episweep.model.sbml.algebra import (
    ONE,
    TIME,
    ZERO,
    Refusal,
    add,
    compare,
    invert,
    multiply,
    negate,
    number,
    opposite,
    size,
    symbol,
    truth,
)

if TYPE_CHECKING:
    import libsbml

MAX_STEPS = 2_000_000


def _call(function: str, *arguments: Node) -> Node:
    return Node(function, arguments)


def _divide(top: Node, bottom: Node) -> Node:
    return multiply(top, invert(bottom))


def _any(*tests: Node) -> Node:
    return compare(">", add(*map(truth, tests)), ZERO)


def _odd(*tests: Node) -> Node:
    result = ZERO
    for test in map(truth, tests):
        result = test if result == ZERO else compare("!=", result, test)
    return result


def _chain(kind: str) -> Callable[..., Node]:
    return lambda *sides: multiply(*(compare(kind, a, b) for a, b in itertools.pairwise(sides)))


def _extreme(kind: str) -> Callable[..., Node]:
    return lambda *values: _call(kind, *values) if len(values) > 1 else values[0]


def _root(degree: Node, x: Node) -> Node:
    return _call("sqrt", x) if degree == number(2) else _call("^", x, invert(degree))


def _mirrored(function: str, x: Node, *others: Node) -> Node:
    """A function as it is above zero, and its mirror image below: SBML rounds toward zero."""
    above = multiply(compare(">=", x, ZERO), _call(function, x, *others))
    below = multiply(compare("<", x, ZERO), _call(function, negate(x), *others))
    return _call(function, x, *others) if x == TIME else add(above, negate(below))


def _sinh(x: Node) -> Node:
    return _divide(add(_call("exp", x), negate(_call("exp", negate(x)))), number(2))


def _cosh(x: Node) -> Node:
    return _divide(add(_call("exp", x), _call("exp", negate(x))), number(2))


class _Builder(Protocol):
    def __call__(self, *arguments: Any, **options: Any) -> Node: ...


_MANY = 10**6
# libsbml's name for each operation: its least and most arguments, and its tree.
_OPERATIONS: dict[str, tuple[int, int, _Builder]] = {
    "PLUS": (0, _MANY, add),
    "TIMES": (0, _MANY, multiply),
    "MINUS": (1, 2, lambda *x: add(*x[:-1], negate(x[-1]))),
    "DIVIDE": (2, 2, _divide),
    "POWER": (2, 2, lambda x, y: _call("^", x, y)),
    "FUNCTION_POWER": (2, 2, lambda x, y: _call("^", x, y)),
    "FUNCTION_ROOT": (2, 2, _root),
    "FUNCTION_EXP": (1, 1, lambda x: _call("exp", x)),
    "FUNCTION_LN": (1, 1, lambda x: _call("log", x)),
    "FUNCTION_LOG": (2, 2, lambda base, x: _divide(_call("log", x), _call("log", base))),
    "FUNCTION_FLOOR": (1, 1, lambda x: _call("floor", x)),
    "FUNCTION_CEILING": (1, 1, lambda x: negate(_call("floor", negate(x)))),
    "FUNCTION_QUOTIENT": (2, 2, lambda x, y: _mirrored("floor", _divide(x, y))),
    "FUNCTION_REM": (2, 2, lambda x, y: _mirrored("mod", x, _call("abs", y))),
    "FUNCTION_ABS": (1, 1, lambda x: _call("abs", x)),
    "FUNCTION_MIN": (1, _MANY, _extreme("min")),
    "FUNCTION_MAX": (1, _MANY, _extreme("max")),
    "FUNCTION_SIN": (1, 1, lambda x: _call("sin", x)),
    "FUNCTION_COS": (1, 1, lambda x: _call("cos", x)),
    "FUNCTION_TAN": (1, 1, lambda x: _divide(_call("sin", x), _call("cos", x))),
    "FUNCTION_SINH": (1, 1, _sinh),
    "FUNCTION_COSH": (1, 1, _cosh),
    "FUNCTION_TANH": (1, 1, lambda x: _call("tanh", x)),
    "RELATIONAL_LT": (2, _MANY, _chain("<")),
    "RELATIONAL_LEQ": (2, _MANY, _chain("<=")),
    "RELATIONAL_GT": (2, _MANY, _chain(">")),
    "RELATIONAL_GEQ": (2, _MANY, _chain(">=")),
    "RELATIONAL_EQ": (2, _MANY, _chain("==")),
    "RELATIONAL_NEQ": (2, 2, _chain("!=")),
    "LOGICAL_AND": (0, _MANY, lambda *tests: multiply(*map(truth, tests))),
    "LOGICAL_OR": (0, _MANY, _any),
    "LOGICAL_XOR": (0, 50, _odd),
    "LOGICAL_NOT": (1, 1, lambda test: opposite(truth(test))),
    "LOGICAL_IMPLIES": (2, 2, lambda a, b: _any(opposite(truth(a)), b)),
    "CONSTANT_TRUE": (0, 0, lambda: ONE),
    "CONSTANT_FALSE": (0, 0, lambda: ZERO),
    "CONSTANT_E": (0, 0, lambda: _call("exp", ONE)),
    "NAME_TIME": (0, 0, lambda: TIME),
}


class Translator:
    """Translates the formulas of one model, within one budget of work."""

    def __init__(
        self, model: "libsbml.Model", names: Mapping[str, str], rate_of: Callable[[str], Node]
    ) -> None:
        import libsbml

        self.kinds = {
            getattr(libsbml, name): name.removeprefix("AST_")
            for name in dir(libsbml)
            if name.startswith("AST_")
        }
        self.functions = {item.getId(): item for item in model.getListOfFunctionDefinitions()}
        self.globals = {key: symbol(name) for key, name in names.items()}
        self.pi = number(math.pi) if "pi" in names.values() else symbol("pi")
        self.rate_of = rate_of
        self.steps = 0
        self.where = ""
        self.calls: list[str] = []

    def __call__(
        self, owner: "libsbml.SBase | None", where: str, local: Mapping[str, Node] | None = None
    ) -> Node:
        """The tree of the <math> in `owner`, which messages call `where`."""
        self.where = where
        if owner is None or not owner.isSetMath():
            raise Refusal(f"{where} has no formula. Add one, or remove it.")
        try:
            return self.tree(owner.getMath(), {**self.globals, **local} if local else self.globals)
        except Refusal as refusal:
            raise Refusal(f"in {where}, {refusal}") from None

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise Refusal(
                f"writing out the functions passes the limit of {MAX_STEPS:,} steps. Simplify them."
            )

    def tree(self, node: "libsbml.ASTNode", scope: Mapping[str, Node]) -> Node:
        self.spend(10)  # a call into libsbml costs about ten steps of a walk
        kind = self.kinds.get(node.getType(), "UNKNOWN")
        if kind == "NAME":
            name = node.getName() or ""
            if name not in scope:
                raise Refusal(f"{quoted(name)} is not defined. {suggest(name, scope)}")
            return scope[name]
        if kind == "RATIONAL":
            return _divide(number(node.getNumerator()), number(node.getDenominator()))
        if kind == "REAL_E" and math.isfinite(node.getMantissa()):
            # libsbml multiplies by a power of ten, which leaves 1.1e-5 as 1.1000000000000001e-5.
            digits, _, power = repr(node.getMantissa()).partition("e")
            return number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
        if kind in ("INTEGER", "REAL", "REAL_E", "NAME_AVOGADRO"):
            return number(node.getValue())
        if kind == "CONSTANT_PI":
            return self.pi
        if kind not in (*_OPERATIONS, "FUNCTION", "FUNCTION_PIECEWISE", "FUNCTION_RATE_OF"):
            name = kind.removeprefix("FUNCTION_").lower()
            raise Refusal(f"the function '{name}' is not supported. Write the formula without it.")
        arguments = [self.tree(child, scope) for child in _operands(node, kind)]
        if kind == "FUNCTION_RATE_OF" or (kind == "FUNCTION" and self.is_rate_of(node.getName())):
            if [argument.kind for argument in arguments] != ["name"] or arguments == [TIME]:
                raise Refusal("rateOf takes one id. Write it as rateOf(S).")
            return self.rate_of(arguments[0].name)
        if kind == "FUNCTION":
            return self.expand(node.getName() or "", arguments)
        if kind == "FUNCTION_PIECEWISE":
            return self.piecewise(arguments)
        least, most, build = _OPERATIONS[kind]
        if not least <= len(arguments) <= most:
            name = kind.rpartition("_")[2].lower()
            raise Refusal(f"'{name}' cannot take {len(arguments)} arguments. Mend the formula.")
        return self.measured(build(*arguments))

    def is_rate_of(self, name: str) -> bool:
        """Before Level 3 Version 2, tools declare rateOf as a function with no usable body."""
        function = self.functions.get(name)
        if function is None:
            return name == "rateOf"
        if "wikipedia.org/wiki/Derivative" in function.getAnnotationString():
            return True
        body = function.getBody()
        return name == "rateOf" and (body is None or body.isNaN())

    def measured(self, tree: Node) -> Node:
        # A function may use its argument many times, so the size can double at every call.
        self.spend(size(tree))
        return tree

    def expand(self, name: str, arguments: list[Node]) -> Node:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise Refusal(f"the function {quoted(name)} is not defined. Add its definition.")
        if name in self.calls:
            raise Refusal(f"the function {quoted(name)} calls itself. Write it without recursion.")
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise Refusal(
                f"the function {quoted(name)} is given {len(arguments)} arguments. "
                f"Give it {len(names)}."
            )
        self.calls.append(name)
        tree = self.tree(function.getBody(), dict(zip(names, arguments, strict=True)))
        self.calls.pop()
        return tree

    def piecewise(self, arguments: list[Node]) -> Node:
        terms: list[Node] = []
        failed: list[Node] = []
        for value, test in zip(arguments[::2], map(truth, arguments[1::2]), strict=False):
            self.spend(len(failed))
            if test == ONE or test in failed:
                return self.measured(add(*terms, multiply(*failed, value)))
            terms.append(multiply(*failed, test, value))
            failed.append(opposite(test))
        if len(arguments) % 2:
            terms.append(multiply(*failed, arguments[-1]))
        else:
            warn(f"A piecewise in {self.where} has no 'otherwise'. It is 0 where no piece holds.")
        return self.measured(add(*terms))


def _operands(node: "libsbml.ASTNode", kind: str) -> list["libsbml.ASTNode"]:
    """The children of a node. libsbml nests a long sum in pairs, deeper than Python recurses."""
    later: list[libsbml.ASTNode] = []
    while True:
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        nested = children and children[0].getType() == node.getType()
        if kind not in ("PLUS", "TIMES") or not nested:
            return children + later[::-1]
        later += reversed(children[1:])
        node = children[0]
