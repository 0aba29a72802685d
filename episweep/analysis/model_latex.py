"""A model's summary as a LaTeX document that pdfLaTeX compiles with its standard packages."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from episweep.analysis.model_text import series_text
from episweep.cube.schema import Record
from episweep.model.language import typeset
from episweep.model.language.definition import Model, about_of, events_of, formulas
from episweep.model.language.expression import ExpressionError, Node, parse
from episweep.model.language.indices import as_text
from episweep.names import GREEK

# A long table may start a new page, and would leave its heading behind.
_ROOM = r"\ifdim\dimexpr\pagegoal-\pagetotal\relax<10\baselineskip\newpage\fi" + "\n"
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setcounter{LTchunksize}{200}
\begin{document}"""
# The letters of a formula that fit on a line, and the rows of the largest matrix that is drawn.
_LINE, _LARGEST_MATRIX = 72, 6
_SYMBOLS = {
    **{character: f"\\{character}" for character in "#$%&{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"_": r"\_", "\\": r"$\backslash$", "^": r"\^{}", "~": r"\~{}", '"': "''", "`": "'"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "–": "--", "—": "---", "‘": "`", "’": "'"},
    **{"“": "``", "”": "''", "×": r"$\times$", "·": r"$\cdot$", "±": r"$\pm$", "≈": r"$\approx$"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "°": r"$^\circ$", "µ": r"$\mu$", "→": r"$\to$"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}"},
    **{a: f"$^{{{b}}}$" for a, b in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)},
    **{a: f"$_{b}$" for a, b in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)},
    **{letter: f"${typeset.name(name)}$" for name, letter in GREEK.items()},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def latex_of(model: Model, summary: Record) -> str:
    """The equations, the disease-free state, F, V, R0 and the table of parameters."""
    parts = [_PREAMBLE, rf"\section*{{{escaped(model.name)}}}", escaped(model.description)]
    if unit := about_of(model).time_unit:
        parts.append(f"Unit of time: {escaped(unit)}.")
    parts += [r"\subsection*{Equations}", _aligned(_equations(model))]
    for name, series in summary.get("series", {}).items():
        parts.append(escaped(f"{name} is a series: {series_text(series)}."))
    parts += _events(model)
    if summary["infected"]:
        parts += _threshold(model, summary)
    parts += [_ROOM + r"\subsection*{Parameters}", _table(model, summary["parameters"])]
    parts += _compartments(model)
    return "\n\n".join([*filter(None, parts), r"\end{document}"]) + "\n"


def escaped(text: str) -> str:
    """Any text, as it is. A letter that pdfLaTeX lacks is given by its Unicode number."""
    return "".join(map(_letter, unicodedata.normalize("NFC", " ".join(text.split()))))


def _letter(character: str) -> str:
    if character in _SYMBOLS or (character.isascii() and character.isprintable()):
        return _SYMBOLS.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(character):04X})"


def _math(text: str) -> str:
    """Typeset names may hold letters from any script."""
    return re.sub(r"[^\x00-\x7f]+", lambda found: rf"\text{{{escaped(found[0])}}}", text)


def _equations(model: Model) -> Iterator[tuple[str, Node]]:
    for name, one in formulas(model, "equations").items():
        yield rf"\frac{{d{typeset.key(name, one.indices)}}}{{dt}}", one.tree
    for name, one in formulas(model, "let").items():
        yield typeset.key(name, one.indices), one.tree


def _events(model: Model) -> Iterator[str]:
    if events_of(model):
        yield r"\subsection*{Events}"
    for event in events_of(model):
        timing = [f"${_math(typeset.expression(one.tree))}$" for one in event.timing]
        every = f", and then every {timing.pop()}" if event.every else ""
        yield f"{'When' if event.when else 'At time'} {', '.join(timing)}{every}:"
        pairs = event.assignments.values()
        yield _aligned([(f"{{{typeset.expression(x)}}}^{{+}}", new.tree) for x, new in pairs])


def _aligned(equations: Iterator[tuple[str, Node]] | Sequence[tuple[str, Node]]) -> str:
    """Equations one below the other, with each long sum broken between its terms."""
    rows = []
    for left, tree in equations:
        terms = tree.arguments if tree.kind == "+" else (tree,)
        lines, used = [f"{left} &= "], 0
        for place, term in enumerate(terms):
            text, width = typeset.expression(term), _width(term)
            if term.kind == "+":
                text = rf"\left({text}\right)"
            text = text if not place else f" {text}" if text[0] == "-" else f" + {text}"
            if used and used + width > _LINE:
                lines, used = [*lines, r"&\quad {}"], 0
            lines[-1] += _fitted(text, 0.85) if width > _LINE else text
            used += width + 3
        rows += lines
    return _math("\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}") if rows else ""


def _width(node: Node) -> int:
    """Roughly, in letters. A Greek name is one, and a fraction as wide as its wider half."""
    halves = [[node]]
    if node.kind == "negate":
        return 2 + _width(node.arguments[0])
    if node.kind == "*":
        above = [factor for factor in node.arguments if factor.kind != "invert"]
        halves = [above, [x.arguments[0] for x in node.arguments if x.kind == "invert"]]
    texts = (" ".join(map(as_text, half)) for half in halves)
    return max(len(re.sub("|".join(GREEK), "x", text).replace("_", "")) for text in texts)


def _fitted(formula: str, share: float = 1.0) -> str:
    """Shrunk to a share of the line, if it is wider."""
    most = rf"{share:g}\linewidth"
    return (
        rf"\resizebox{{\ifdim\width>{most} {most}\else\width\fi}}{{!}}{{$\displaystyle {formula}$}}"
    )


def _tree(text: str | None) -> Node | None:
    """None for a formula that is too long to show, or that names single entries by their labels."""
    try:
        return parse(text) if text and "[" not in text else None
    except ExpressionError:
        return None


def _number(value: float) -> str:
    if value != value or abs(value) == float("inf"):
        return r"\text{not defined}"
    return typeset.expression(Node("number", value=float(f"{value:.6g}")))


def _threshold(model: Model, summary: Record) -> Iterator[str]:
    yield r"\subsection*{Reproduction number}"
    if not model.strata:
        known = summary["disease_free_formulas"]
        state = [
            (typeset.name(name), _tree(known.get(name)) or Node("number", value=float(f"{x:.6g}")))
            for name, x in summary["disease_free"].items()
            if x == x
        ]
        yield from ["The disease-free state is", _aligned(state)] if state else ()
        yield from _matrices(summary)
    formula = _tree(summary["R0_formula"])
    sides = ["R_0", *([typeset.expression(formula)] if formula else []), _number(summary["R0"])]
    text = _math(" = ".join(dict.fromkeys(sides)))
    yield "The basic reproduction number is"
    yield f"\\[ {_fitted(text) if len(text) > 2 * _LINE else text}. \\]"
    yield from map(escaped, summary["notes"])


def _matrices(summary: Record) -> Iterator[str]:
    names = summary.get("matrix_rows") or []
    trees = {x: [[_tree(entry) for entry in row] for row in summary[x] or ()] for x in "FV"}
    if not names or not all(entry for rows in trees.values() for row in rows for entry in row):
        return
    order = _math(", ".join(f"${typeset.name(name)}$" for name in names))
    yield f"There, with rows and columns in the order {order}, new infections and transitions are"
    for letter, rows in trees.items():
        cells = [[typeset.expression(entry) for entry in row if entry] for row in rows]
        if len(rows) <= _LARGEST_MATRIX:
            body = " \\\\\n".join(" & ".join(row) for row in cells)
            text = _math(f"{letter} = \\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}")
            is_wide = sum(max(map(len, column)) for column in zip(*cells, strict=True)) > 2 * _LINE
            yield f"\\[ {_fitted(text) if is_wide else text} \\]"
        else:
            yield _aligned(
                [
                    (f"{letter}_{{{i + 1},{j + 1}}}", entry)
                    for i, row in enumerate(rows)
                    for j, entry in enumerate(row)
                    if entry and cells[i][j] != "0"
                ]
            )
    if len(names) > _LARGEST_MATRIX:
        yield "with all other entries zero."


def _table(model: Model, values: Mapping[str, float]) -> str:
    about = about_of(model)
    shown = {name: f"${_number(values[name])}$" for name in model.parameters}
    for name, table in model.tables.items():
        listed = (
            ", ".join(f"${_number(x)}$" for x in table)
            if table.shape <= (4,) and table.ndim == 1
            else ""
        )
        shown[name] = listed or "$" + r" \times ".join(map(str, table.shape)) + "$ values"
    columns = {"Symbol": [_math(f"${typeset.name(name)}$") for name in shown]}
    headings = {
        "label": "Meaning",
        "": "Value",
        "unit": "Unit",
        "range": "Range",
        "source": "Source",
    }
    for key, heading in headings.items():
        texts = [escaped(about.said_of(name, key)) for name in shown] if key else [*shown.values()]
        columns |= {heading: texts} if any(texts) else {}
    return _longtable(columns) if shown else "The model has none."


def _compartments(model: Model) -> list[str]:
    about = about_of(model)
    named = {**formulas(model, "equations"), **formulas(model, "let")}
    names = [name for name in named if name in about.entries]
    columns = {"Symbol": [_math(f"${typeset.key(x, named[x].indices)}$") for x in names]}
    for key, heading in {"label": "Meaning", "unit": "Unit", "source": "Source"}.items():
        texts = [escaped(about.said_of(name, key)) for name in names]
        columns |= {heading: texts} if any(texts) else {}
    return [_ROOM + r"\subsection*{Variables}", _longtable(columns)] if len(columns) > 1 else []


def _longtable(columns: Mapping[str, Sequence[str]]) -> str:
    """A column of long texts wraps them."""
    layout = "".join(
        r"p{0.24\linewidth}" if max(map(len, texts)) > 32 and heading != "Value" else "l"
        for heading, texts in columns.items()
    )
    rows = (" & ".join(row) + r" \\" for row in zip(*columns.values(), strict=True))
    head = " & ".join(columns) + r" \\ \hline"
    return "\n".join(
        [rf"\begin{{longtable}}{{{layout}}}", r"\hline", head, *rows, r"\hline", r"\end{longtable}"]
    )
