"""Advice for a faulty expression: the same expression, rewritten until it is accepted.

Each rule knows one notation of print or of another language. A rewriting is checked like any
input before it is offered, and no rule is applied unasked.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from episweep import numerals
from episweep.errors import nearest, quoted
from episweep.model.language.expression import FUNCTIONS, ExpressionError
from episweep.model.language.strata import Strata
from episweep.names import GREEK, canonical
from episweep.numerals import SUPERSCRIPTS, Edit

_MOST_EDITS = 60
_LONGEST_SHOWN = 400
_LONGEST_NAME = 100
_PRODUCT = "For a product, write"

_NAME = rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_GROUP = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_BRACES = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_ATOM = rf"(?:{_NAME}(?:{_GROUP})?|{_NUMBER}|{_GROUP})"
_RAISED = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖ𐞥ʳˢᵗᵘᵛʷˣʸᶻᵅᵝᵞᵟᵋᶿᵠᵡᴬᴮᴰᴱᴳᴴᴵᴶᴷᴸᴹᴺᴼᴾᴿᵀᵁⱽᵂ⁺⁻⁽⁾" + SUPERSCRIPTS

# Other languages' functions, by their lower-case name and number of arguments.
_CALLS = {
    (name, count): form
    for names, count, form in [
        ("ln logn", 1, "log({0})"),
        ("log2", 1, "(log({0})/log(2))"),
        ("log1p", 1, "log(1 + {0})"),
        ("expm1", 1, "(exp({0}) - 1)"),
        ("power", 2, "{a}^{b}"),
        ("fmod rem modulo", 2, "mod({0}, {1})"),
        ("ceil ceiling", 1, "(-floor(-{a}))"),
        ("fabs", 1, "abs({0})"),
        ("tan", 1, "(sin({0})/cos({0}))"),
        ("sinh", 1, "((exp({0}) - exp(-{a}))/2)"),
        ("cosh", 1, "((exp({0}) + exp(-{a}))/2)"),
        ("sign sgn", 1, "(({0} > 0) - ({0} < 0))"),
        ("heav heaviside unitstep", 1, "({0} >= 0)"),
        ("heaviside", 2, "(({0} > 0) + {b}*({0} == 0))"),
        ("step", 2, "({a}*(t >= {1}))"),
        ("if where iif if_else", 3, "ifelse({0}, {1}, {2})"),
        ("minimum pmin fmin", 2, "min({0}, {1})"),
        ("maximum pmax fmax", 2, "max({0}, {1})"),
    ]
    for name in names.split()
}
_SPELLINGS: list[tuple[str, str, str]] = [
    (r"(?<![\w.])(?:np|numpy|math|Math|jnp|sp|sympy|torch|scipy|base|std)(?:\.|::)(?=[a-zA-Z])",
     "", "Write a function without its package"),
    (r"\.([*/^])", r"\1", "Write the operator without its dot"),
    (r"\s*(?:#|//\s*[^\W\d]{3}).*|\s*[;,.]\s*$", "", "Leave out what follows the expression"),
    (rf"\b({'|'.join(FUNCTIONS)})(\^[0-9]+|[²³⁴])\s*({_GROUP})", r"\1\3\2",
     "Write the power after the function's bracket"),
    (r"~=|<>", "!=", "Write 'not equal' as !="),
    (r"—|－", "-", "Write a plain minus sign"),
    (rf"√\s*({_GROUP})", r"sqrt\1", "Write a root with sqrt"),
    (rf"√\s*({_NAME}|{_NUMBER})", r"sqrt(\1)", "Write a root with sqrt"),
    (r"\|([^|]+)\|", r"abs(\1)", "Write an absolute value with abs"),
    (r"\b(?:time|TIME|Time)\b", "t", "Time is called t"),
    (r"\b(?:PI|Pi|M_PI)\b", "pi", "The constant is called pi"),
    (rf"\\[dt]?frac\s*{_BRACES}\s*{_BRACES}", r"((\1)/(\2))", "Write LaTeX as plain text"),
    (r"\s*\\(?:cdot|times)(?![a-z])\s*", "*", "Write LaTeX as plain text"),
    (rf"\\(?:mathrm|mathit|text|operatorname){_BRACES}", r"\1", "Write LaTeX as plain text"),
    (r"\\(?:left|right|[bB]igg?)(?![a-z])|\$", "", "Write LaTeX as plain text"),
    (r"\\[,;! ]", " ", "Write LaTeX as plain text"),
    (rf"\\(?:var)?({'|'.join([*GREEK, *FUNCTIONS, 'ln'])})(?![a-z])", r" \1",
     "Write LaTeX as plain text"),
    (r"(\w)_\{(\w+)\}", r"\1_\2", "Write a subscript without braces"),
    (_BRACES, r"(\1)", "Write round brackets"),
]  # fmt: skip


class Scope(NamedTuple):
    """The names that an expression may use, and those of them that change over time."""

    known: Collection[str]
    changing: Collection[str] = ()
    strata: Strata | None = None

    def is_named_in(self, text: str) -> bool:
        """Whether a text holds a known name, alone or run together with others."""
        return any(_factors(word, self.known) for word in re.findall(_NAME, text))


def advised(
    text: str, fault: ExpressionError, scope: Scope, check: Callable[[str], object]
) -> ExpressionError:
    """The fault with the best mend that can be found. `check` raises the fault of any text."""
    if explained := _unsupported(text, fault.column, scope):
        return explained
    if len(text) > _LONGEST_SHOWN:
        return _advised_nearby(text, fault, scope)
    made: list[Edit] = []
    mended, column = text, fault.column
    while len(made) < _MOST_EDITS and (edit := _edit_at(mended, column, scope)):
        made.append(edit)
        mended = edit.applied(mended)
        try:
            check(mended)
            break
        except ExpressionError as later:
            column = later.column
    if not made:
        return fault
    advice, whole = made[0].advice, " ".join(mended.split()).replace("( ", "(")
    if advice == _PRODUCT:
        is_plain = len(made) == 1 and not text[: made[0].start].rstrip().endswith("/")
        mend = f"{advice} {made[0].text if is_plain else whole}"
    else:
        mend = f"{advice}: {whole}"
    return ExpressionError(fault.column, fault.problem, mend)


def _advised_nearby(text: str, fault: ExpressionError, scope: Scope) -> ExpressionError:
    """One edit, for an expression that is too long to show again."""
    start = max(0, fault.column - _LONGEST_SHOWN // 2)
    near = text[start : start + _LONGEST_SHOWN]
    if not (edit := _edit_at(near, fault.column - start, scope)):
        return fault
    mend = f"In place of {quoted(near[edit.start : edit.end])}, write {quoted(edit.text)}."
    return ExpressionError(fault.column, fault.problem, mend)


def _edit_at(text: str, column: int, scope: Scope) -> Edit | None:
    for rule in (_numbers, _conditionals, _calls, _powers, _spellings, _products):
        for edit in rule(text, scope):
            if edit.start <= column <= edit.end:
                return edit
    return None


def _unsupported(text: str, column: int, scope: Scope) -> ExpressionError | None:
    """What no rewriting can express, or only in a narrow case."""
    rest = text[column : column + _LONGEST_SHOWN]
    lagged = re.match(rf"({_NAME})\s*[(\[]\s*t\s*[-−–]", rest)
    if (lagged and canonical(lagged[1]) in scope.changing) or re.match(r"(?i)(delay|lag)\(", rest):
        return ExpressionError(
            column,
            "this is a delay, which ordinary differential equations cannot hold",
            "Stand in for it with a chain of n stages, each left at the rate n/delay. For a "
            "factor of time, put * before the bracket.",
        )
    remainder = re.match(r"(?i)%\s*[\w(]|%%|mod\s+\w", rest)
    if remainder and (len(text) > _LONGEST_SHOWN or not _edit_at(text, column, scope)):
        return ExpressionError(
            column,
            "expressions have no % for a remainder, and no % comments",
            "Write a remainder with mod, and (mod(t, 365) < 90) is 1 for 90 days of each year.",
        )
    if re.match(rf"({_NAME})?['′’]|d\w+\s*/\s*dt\b", rest):
        return ExpressionError(
            column, "a derivative stands on the right", "Write out its equation in its place."
        )
    if re.match(r"&|\|\||(?:and|or|AND|OR)\b", rest):
        return ExpressionError(
            column,
            "expressions have no 'and' or 'or'",
            "For both, multiply: (a > 1)*(b > 1). For either, write max(a > 1, b > 1).",
        )
    return None


def _numbers(text: str, scope: Scope) -> Iterator[Edit]:
    for edit in numerals.edits(text):
        # With a parameter k, 2k is a product and no 2000.
        words = re.findall(_NAME, text[edit.start : edit.end])
        has_unit = not edit.text and re.search(r"(?:1|¹)\W?$", text[edit.start : edit.end])
        if has_unit or not any(word in scope.known for word in words):
            yield edit


def _conditionals(text: str, scope: Scope) -> Iterator[Edit]:
    """A choice in the words of XPP, Berkeley Madonna, Python or C; or a remainder."""
    part = rf"(?:[^()?:]|{_GROUP})+?"
    end = r"(?=\s*(?:\)|$))"
    for pattern in (
        rf"(?i)\bif\s*(?P<test>{_GROUP})then(?P<yes>{_GROUP})else(?P<no>{_GROUP})",
        rf"(?i)\bif\b(?P<test>{part})\bthen\b(?P<yes>{part})\belse\b(?P<no>{part}){end}",
        rf"(?i)\bif\s*(?P<test>{_GROUP})\s+(?P<yes>{part})\belse\b(?P<no>{part}){end}",
        rf"(?:^|(?<=\())(?P<yes>{part})\bif\b(?P<test>{part})\belse\b(?P<no>{part}){end}",
        rf"(?:^|(?<=\())(?P<test>{part})\?(?P<yes>{part}):(?P<no>{part}){end}",
    ):
        is_choice = re.search(r"(?i)else|\?", text)
        for match in re.finditer(pattern, text) if is_choice else ():
            choice = ", ".join(match[key].strip() for key in ("test", "yes", "no"))
            yield Edit(*match.span(), f"ifelse({choice})", "Write a choice with ifelse")
    for match in re.finditer(rf"(?<![\w.*/^])({_NAME}|{_GROUP})\s*%%?\s*({_ATOM})", text):
        yield Edit(*match.span(), f"mod({match[1]}, {match[2]})", "Write a remainder with mod")


def _calls(text: str, scope: Scope) -> Iterator[Edit]:
    for match in re.finditer(rf"(?<![\w.])(?=(({_NAME})\s*({_GROUP})))", text):
        word, span = match[2], match.span(1)
        arguments = [x.strip() for x in re.findall(rf"(?:[^(),]|{_GROUP})+", match[3][1:-1])]
        if canonical(word) in scope.known:
            if arguments == ["t"]:
                yield Edit(*span, word, f"Write {word} without (t)")
        elif word in FUNCTIONS:
            continue
        elif form := _CALLS.get((word.lower(), len(arguments))):
            whole = dict(zip("abc", map(_bracketed, arguments), strict=False))
            written = form.format(*arguments, **whole)
            if "^" in form and re.match(r"\s*(?:\^|\*\*)", text[span[1] :]):
                written = f"({written})"
            yield Edit(*span, written, f"In place of {word}, write")
        elif word.lower() in FUNCTIONS:
            yield Edit(*match.span(2), word.lower(), "Write a function in lower case")


def _powers(text: str, scope: Scope) -> Iterator[Edit]:
    for match in re.finditer(rf"((?:(?![{_RAISED}])\w)*)([{_RAISED}]+)", text):
        if canonical(match[0]) not in scope.known and match[2].lstrip("⁻").strip(SUPERSCRIPTS):
            exponent = unicodedata.normalize("NFKC", match[2]).replace("−", "-")
            lone = exponent in scope.known or len(exponent) == 1
            power = f"{match[1]}^{exponent if lone else f'({exponent})'}"
            yield Edit(*match.span(), power, "Write a power with ^")
    if "e" not in scope.known:
        for match in re.finditer(rf"(?<![\w.])e\^{_BRACES}", text):
            yield Edit(*match.span(), f"exp({match[1]})", "Write the exponential function as exp")
        # In e^-kt the exponent is all that is run together.
        exponent = rf"(?:({_GROUP})|([-−]?(?:{_NUMBER})?(?:{_NAME})?)(?![\w({{\\]))"
        for match in re.finditer(rf"(?<![\w.])e\s*(?:\^|\*\*)\s*(?=\S){exponent}", text):
            if match[1] or match[2].strip("-−"):
                call = f"exp{match[1] or f'({match[2]})'}"
                yield Edit(*match.span(), call, "Write the exponential function as exp")


def _spellings(text: str, scope: Scope) -> Iterator[Edit]:
    for pattern, new, advice in _SPELLINGS:
        for match in re.finditer(pattern, text):
            yield Edit(*match.span(), match.expand(new), advice)


def _products(text: str, scope: Scope) -> Iterator[Edit]:
    """Factors that stand side by side. After /, those with no space between all divide: a/2N."""
    if scope.strata:  # S[i] is no product
        return
    factor = rf"(?:{_NAME}|{_NUMBER}|{_GROUP}|\[[^][]*\])"
    raised = rf"(?:\s*\^\s*(?:{_NUMBER}|{_GROUP}|{_NAME})|[⁻{SUPERSCRIPTS}]+)?"
    one = re.compile(rf"\s*((?:{'|'.join(FUNCTIONS)})\s*{_GROUP}|{factor})({raised})")
    starts = re.finditer(rf"(?:^|(?<=[-+*/(\[,<>={numerals.DASHES}·×⋅]))\s*", text)
    for start in reversed([match.end() for match in starts]):  # the innermost comes first
        factors: list[str] = []
        end, joined = start, 0
        while match := one.match(text, end):
            word = match[1]
            parts = [word]
            if re.fullmatch(_NAME, word) and canonical(word) not in scope.known:
                parts = _factors(word, scope.known)
            elif re.fullmatch(_NUMBER, word) and factors:
                break  # S 2 may be a subscript or a power, and 1 2 a list
            if not parts:
                break
            is_joined = joined == len(factors) and (not factors or match.start(1) == end)
            factors += [*parts[:-1], parts[-1] + match[2].strip()]
            joined = len(factors) if is_joined else joined
            end = match.end()
        if len(factors) > 1:
            if joined > 1 and text[:start].rstrip().endswith("/"):
                factors[:joined] = [f"({'*'.join(factors[:joined])})"]
            yield Edit(start, end, "*".join(factors), _PRODUCT)


def _factors(word: str, known: Collection[str]) -> list[str]:
    """The known names which, run together, spell `word`: kSI gives k, S and I."""
    if len(word) > _LONGEST_NAME or word in FUNCTIONS:
        return []
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        for start in sorted(splits):
            if canonical(word[start:end]) in known:
                splits[end] = [*splits[start], word[start:end]]
                break
    found = splits.get(len(word), [])
    # betat is more likely a slip of the finger than beta*t.
    is_slip = "t" in found and len(word) > 2 and nearest(word, known)
    return [] if is_slip else found


def _bracketed(text: str) -> str:
    text = text.strip()
    return text if re.fullmatch(_ATOM, text) else f"({text})"
