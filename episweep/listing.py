"""A model as a plain list of equations and values, sorted into the tables of a model file.

The lines may be those of a paper, of XPP or of Berkeley Madonna. Expressions stay text here.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from episweep.errors import InputError, quoted, warn
from episweep.names import canonical, differentiated, undecorated

FORM = (
    "Copy its equations and values into a text file, one to a line:\n"
    "    dS/dt = -beta*S*I/N\n    dI/dt = beta*S*I/N - gamma*I\n    N = S + I\n"
    "    beta = 0.5\n    gamma = 0.25\n    S(0) = 990\n    I(0) = 10\n    infected = I\n"
    "That is a model, and `episweep convert` turns it into a model file (TOML)."
)

_NAME = r"[^\W\d]\w*"
_EQUALS = re.compile(r"(?<![<>=!~])(?::=|&?=&?)(?!=)")
_TOML = re.compile(r"""(?m)^[ \t]*(?:\[\[?[\w. "]+\]\]?[ \t]*(?:#.*)?$|model[ \t]*=[ \t]*["'])""")
_LANGUAGES = {
    "Python": r"^[ \t]*(?:def \w+\(|import \w|from [\w.]+ import )|\b(?:odeint|solve_ivp)\(",
    "R": r"^[ \t]*[\w.()\[\]]+[ \t]*<-|^[ \t]*library\(|=[ \t]*function[ \t]*\(",
    "Julia": r"^[ \t]*(?:using [A-Z]|function \w+!\()",
    "MATLAB": r"^[ \t]*function\b|\bode(?:45|23s?|15s|113)\(|=[ \t]*@\(",
}
_KEYWORD = re.compile(r"(?i)(init|i|par|params?|parameters?|p|number|num|aux)\s+(?=[^\W\d])|!")
# What XPP, Berkeley Madonna and LaTeX add round the equations.
_FRAME = re.compile(r"(?i)done|[^\W\d][\w ]*:|```\w*|\\(?:begin|end)\{[\w*]+\}|\\[][]|\$\$")
_SOLVER = re.compile(
    r"(?i:@.*|method\s+\w+|(?:display|rename)\s.*)"
    r"|(?:STARTTIME|STOPTIME|DT|DTMIN|DTMAX|DTOUT|TOLERANCE)\s*=.*"
)


class _Statement(NamedTuple):
    line: int
    left: str
    right: str
    is_initial: bool


def language_of(text: str) -> str | None:
    """The programming language that a text seems to be in."""
    code = re.sub(r"(?m)(?:#|^[ \t]*%).*", "", text)
    found = (name for name, marks in _LANGUAGES.items() if re.search(marks, code, re.MULTILINE))
    return None if _TOML.search(text) else next(found, None)


def is_listing(text: str) -> bool:
    """Whether a text has a line such as dS/dt = ..., and no TOML heading."""
    if _TOML.search(text) or language_of(text):
        return False
    lines = (line.strip(" \t-*•$") for line in re.split("[\n;]", text) if "=" in line)
    lefts = [left for line in lines if len(left := _EQUALS.split(line)[0].strip()) < 200]
    stems = {canonical(stem) for left in lefts if (stem := undecorated(left))}
    return any(map(differentiated, lefts)) or bool(stems & _names(text))


def read_listing(text: str, source: str) -> dict[str, object]:
    """The tables that a list of equations stands for."""
    statements = list(_statements(text, source))
    used = {name for statement in statements for name in _names(statement.right)}
    found: dict[str, object] = {}
    tables: dict[str, dict[str, str]] = {"equations": {}, "initial": {}, "values": {}}
    starts = {_started(statement) for statement in statements}
    rates = {x: name for x in statements if (name := _changed(x, used, starts))}
    compartments = {canonical(name) for name in rates.values()}
    for statement in statements:
        left, right = statement.left, statement.right
        name = canonical(re.sub(r"\s*\(\s*t\s*\)$", "", left))
        if statement in rates:
            table, name = "equations", canonical(rates[statement])
        elif (start := _started(statement)) or name in compartments:
            table, name = "initial", start or name
        elif name in ("description", "forcing_period"):
            found[name] = right
            continue
        elif name == "infected" and not re.search(r"[-+*/]", right):
            found[name] = re.findall(r"\w+", right)
            continue
        elif re.fullmatch(_NAME, name):
            table = "values"
        else:
            raise InputError(
                f"{source}, line {statement.line}: {quoted(left)} cannot be given a value. Write "
                "dS/dt, S', S(0) or a name on the left, and any function out in full."
            )
        if name in tables[table]:
            raise InputError(
                f"{source}, line {statement.line}: {quoted(left)} is given twice. Keep one."
            )
        tables[table][name] = right
    return found | _sorted(**tables)


def _sorted(
    equations: dict[str, str], initial: dict[str, str], values: dict[str, str]
) -> dict[str, object]:
    """Values that use other names become [let] names, and the rest parameters."""
    defined = {*equations, *values, "t"}
    lets = {name: text for name, text in values.items() if _names(text) & defined}
    used = set().union(*map(_names, [*equations.values(), *lets.values()]))
    for name in equations.keys() - initial.keys():
        # S0 is the start of S, but R0 is more likely the reproduction number.
        for start in (f"{name}0", f"{name}_0"):
            if start in values and (name != "R" or (start not in used and values[start] == "0")):
                initial[name] = start

    def plain(text: str, is_initial: bool = False, depth: int = 0) -> str:
        """S(t) is S, and I(0) in another initial value is what I starts at."""

        def replace(match: re.Match[str]) -> str:
            name = canonical(match[1])
            if match[2] == "t":
                return match[1] if name in equations or name in lets else match[0]
            if not is_initial or name not in initial or depth > 2 or len(text) > 200:
                return match[0]
            return f"({plain(initial[name], True, depth + 1)})"

        return re.sub(rf"\b({_NAME})\(\s*([t0])\s*\)", replace, text)

    return {
        "equations": {name: plain(text) for name, text in equations.items()},
        "let": {name: plain(text) for name, text in lets.items()},
        "parameters": {name: text for name, text in values.items() if name not in lets},
        "initial": {name: plain(text, True) for name, text in initial.items()},
    }


def _names(text: str) -> set[str]:
    return {canonical(name) for name in re.findall(rf"(?<![\w.]){_NAME}", _unraised(text))}


def _unraised(text: str) -> str:
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]", " ", text)


def _changed(statement: _Statement, used: set[str], starts: set[str | None]) -> str | None:
    """The compartment whose rate of change a statement gives."""
    if name := differentiated(statement.left):
        return name
    # dS is a derivative if S is a name in its own right, unless it is used as a death rate is.
    stem = undecorated(statement.left)
    if not stem or canonical(statement.left) in used:
        return None
    is_formula = canonical(stem) in used and _names(statement.right)
    return stem if is_formula or canonical(stem) in starts else None


def _started(statement: _Statement) -> str | None:
    """The compartment whose initial value a statement gives."""
    match = re.fullmatch(rf"({_NAME})\s*[(\[]\s*0\s*[)\]]|initial_(\w+)", statement.left)
    if match or statement.is_initial:
        return canonical(match[1] or match[2] if match else statement.left)
    return None


def _statements(text: str, source: str) -> Iterator[_Statement]:
    settings = []
    for number, line in _lines(text):
        if _SOLVER.fullmatch(line):
            settings.append(line)
            continue
        keyword = _KEYWORD.match(line)
        is_initial = bool(keyword and (keyword[1] or "").lower() in ("init", "i"))
        line = re.sub(r"^infected\s*:", "infected =", line[keyword.end() if keyword else 0 :])
        # XPP parts its values by commas or spaces, and papers by commas.
        parting = r"[,\s]" if keyword else ","
        pieces = re.split(rf"{parting}\s*(?=[^\W\d][\w/']*(?:\(0\))?\s*=(?!=))", line)
        for piece in [line] if line.startswith("description") else pieces:
            *lefts, right = _EQUALS.split(piece)
            if lefts and not all(re.fullmatch(r"\s*\w+(\(0\))?\s*", x) for x in lefts[1:]):
                lefts, right = lefts[:1], _EQUALS.split(piece, maxsplit=1)[1]
            if not lefts:
                raise InputError(
                    f"{source}, line {number}: {quoted(piece)} is no equation. Write it as "
                    "name = value, or start the line with # if it is a comment."
                )
            right = right.strip().removesuffix(",").strip()
            if re.fullmatch(r'"[^"]*"', right):
                right = right[1:-1]
            yield from (_Statement(number, x.strip(), right, is_initial) for x in lefts)
    if settings:
        warn(
            f"{source} holds solver settings, which are left out: {quoted('; '.join(settings))}. "
            "A run starts at t = 0, and --until sets its end."
        )


def _lines(text: str) -> list[tuple[int, str]]:
    """Each statement and its line number, without comments, and joined where it runs on."""
    # Berkeley Madonna has comments in braces and after semicolons.
    is_madonna = re.search(r"(?m)^[ \t]*(?:d/dt[ \t]*\(|INIT |METHOD |STOPTIME)", text)
    if is_madonna:
        text = re.sub(r"\{[^{}]*\}|;.*", lambda match: "\n" * match[0].count("\n"), text)
    found: list[tuple[int, str]] = []
    runs_on = False
    for number, raw in enumerate(text.split("\n"), start=1):
        line = re.split(r"#|(?:^|;)\s*(?:%|//)|\s//\s*[^\W\d]{3}", raw, maxsplit=1)[0].strip()
        if not line or _FRAME.fullmatch(line):
            continue
        line = re.sub(r"\\\\$|\\label\{[^{}]*\}", "", line).strip("$ ")
        # Papers end an equation with a comma or a stop, and then its number.
        line = re.sub(r"(?:[,.]\s|\s\s)\s{0,200}\([0-9.]+[a-z]?\)$|(?<![.\d])\.$", "", line)
        is_whole = bool(_EQUALS.search(line))
        joins = found and not is_whole and (runs_on or line[:1] in "-+−–*/)")
        line, marked = re.subn(r"(?:\.\.\.|\\)$", "", line)
        if joins:
            found[-1] = found[-1][0], f"{found[-1][1]} {line}"
        else:
            line = re.sub(r"^[-*•]\s+", "", line)
            pieces = [line] if line.startswith("description") else line.split(";")
            found += [(number, piece.strip()) for piece in pieces if piece.strip()]
        runs_on = bool(marked) or line[-1:] in "-+−–*/(="
    return [(number, line.rstrip("; ")) for number, line in found]
