"""Names and expressions as LaTeX."""

import re
from collections.abc import Sequence

from episweep.model.language.expression import COMPARISONS, Node, Subscript
from episweep.names import GREEK, split_greek

_RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_WITHOUT_MACRO = set("ΑΒΕΖΗΙΚΜΝΟΡΤΧο")


def name(text: str) -> str:
    """A checked name, so letters, digits and underscores alone, as a mathematical symbol."""
    if text.endswith("'"):  # a copy of an index
        return name(text[:-1]) + "'"
    greek = split_greek(text)
    if greek and GREEK[greek[0]] not in _WITHOUT_MACRO:
        head, subscript = "\\" + greek[0], greek[1]
    elif match := re.fullmatch(r"([A-Za-z])(?:_(\w+)|([0-9A-Z]\w*))?", text):
        head, subscript = match[1], match[2] or match[3] or ""
    else:
        return _upright(text)
    return f"{{{head}}}_{{{_upright(subscript)}}}" if subscript else f"{{{head}}}"


def key(text: str, indices: Sequence[str]) -> str:
    """A name with the indices of its strata."""
    return expression(Node("name", name=text, subscripts=tuple(Subscript(x, 0) for x in indices)))


def _upright(text: str) -> str:
    return r"\mathrm{" + re.sub(r"\W", "", text).replace("_", r"\_") + "}"


def expression(node: Node) -> str:
    """An expression, with its terms in the order in which they were typed."""
    kind, arguments = node.kind, node.arguments
    if kind == "number":
        return re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", f"{node.value:.15g}")
    if node.subscripts:
        each = (
            name(x.index) + str(x)[len(x.index) :] if x.index else str(x) for x in node.subscripts
        )
        return f"{{{name(node.name)}}}_{{{','.join(each)}}}"
    if kind in ("name", "index"):
        return name(node.name)
    if kind == "sum":
        return rf"\sum_{{{name(node.name)}}} {_bracketed(arguments[0], ('+', 'negate'))}"
    if kind == "+":
        terms = [expression(term) for term in arguments]
        return terms[0] + "".join(f" {t}" if t[0] == "-" else f" + {t}" for t in terms[1:])
    if kind == "negate":
        return "-" + _bracketed(arguments[0], ("+", "negate"))
    if kind == "*":
        above = _product([factor for factor in arguments if factor.kind != "invert"])
        below = [factor.arguments[0] for factor in arguments if factor.kind == "invert"]
        return rf"\frac{{{above}}}{{{_product(below)}}}" if below else above
    if kind == "^":
        base = _bracketed(arguments[0], ("+", "*", "negate", "^", "sum"))
        return f"{{{base}}}^{{{expression(arguments[1])}}}"
    parts = [expression(argument) for argument in arguments]
    if kind in COMPARISONS:
        return rf"\left[{parts[0]} {_RELATIONS.get(kind, kind)} {parts[1]}\right]"
    if kind == "sqrt":
        return rf"\sqrt{{{parts[0]}}}"
    if kind == "abs":
        return rf"\left|{parts[0]}\right|"
    if kind == "floor":
        return rf"\left\lfloor {parts[0]}\right\rfloor "
    kind = {"mod": "operatorname{mod}", "log10": "log_{10}"}.get(kind, kind)
    return rf"\{kind}\left({', '.join(parts)}\right)"


def _product(factors: list[Node]) -> str:
    if len(factors) == 1:
        return expression(factors[0])
    text = _bracketed(factors[0], ("+", "sum"))
    for factor in factors[1:]:
        part = _bracketed(factor, ("+", "negate", *["sum"] * (factor is not factors[-1])))
        text += (r" \cdot " if part.lstrip("{")[0].isdigit() else r"\,") + part
    return text


def _bracketed(node: Node, kinds: tuple[str, ...]) -> str:
    return rf"\left({expression(node)}\right)" if node.kind in kinds else expression(node)
