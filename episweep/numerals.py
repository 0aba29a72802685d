"""Numbers as papers print them, and how each is written here. Nothing is read on a guess."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

DASHES = "−–‒‐‑"
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"

# A value is short. The bound keeps the search for a range quick.
_LONGEST_VALUE = 200

_MINUS = f"[-{DASHES}—]"
_START = r"(?<![\w.])"
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_NUMBER = rf"{_DECIMAL}(?:[eE][-+{DASHES}]?[0-9]+)?"
_NOT_RAISED = rf"(?![0-9]|\.[0-9]|\s*(?:\^|\*\*)|[⁻⁺{SUPERSCRIPTS}])"
_TIMES = r"\s*(?:[×·⋅∙•∗*xX✕]|\\times|\\cdot)\s*"
_TIME_UNIT = r"(?:(?:day|week|month|year|hour|minute|second|yr|wk|hr)s?|annum)\b"
_INVERSE = rf"(?:\s?{_MINUS}\s?1|⁻¹|\^[({{]?{_MINUS}1[)}}]?)(?![0-9.])"
_MAGNITUDES = {"hundred": 2, "thousand": 3, "mille": 3, "k": 3, "K": 3, "lakh": 5}
_MAGNITUDES |= {"million": 6, "mio": 6, "mn": 6, "M": 6, "crore": 7, "billion": 9, "bn": 9}


class Edit(NamedTuple):
    """A stretch of text, what should stand in its place, and a sentence that asks for that."""

    start: int
    end: int
    text: str
    advice: str

    def applied(self, whole: str) -> str:
        return whole[: self.start] + self.text + whole[self.end :]


class Misreading(NamedTuple):
    """Valid arithmetic that most likely meant something else. If not `certain`, it is let pass."""

    column: int
    problem: str
    mend: str
    certain: bool


def _power_of_ten(match: re.Match[str]) -> str:
    exponent = unicodedata.normalize("NFKC", match["power"])
    sign = "-" * bool(re.search(_MINUS, exponent))
    return f"{match['digits'] or 1}e{sign}{re.sub('[^0-9]', '', exponent)}"


def _shifted(digits: str, places: int) -> str:
    return f"{float(digits) * 10.0**places:.12g}"


def _ungrouped(match: re.Match[str]) -> str:
    return re.sub("[^0-9]", "", match["whole"]) + (match["rest"] or "").replace(",", ".")


_POWER = "Write a power of ten with e"
_UNITS = "Units are not converted, so use one unit of time throughout"
# Each notation, its rewriting and the advice. The first that fits is taken.
_NOTATIONS: list[tuple[str, str | Callable[[re.Match[str]], str], str]] = [
    (r"[０-９．]+", lambda x: unicodedata.normalize("NFKC", x[0]), "Write plain digits"),
    (
        rf"{_START}(?P<whole>[1-9][0-9]{{0,2}}(?:(?P<mark>[,'’\s])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
        r"|(?:\.[0-9]{3}){2,}|\.[0-9]{3}(?=,[0-9])|(?:,[0-9]{2})+,[0-9]{3}))"
        r"(?P<rest>[.,][0-9]+)?(?![0-9eE])",
        _ungrouped,
        "Write no mark for thousands",
    ),
    (rf"{_START}([0-9]+),([0-9]+)", r"\1.\2", "Write a decimal point, not a comma"),
    (rf"{_START}([0-9]*\.[0-9]{{3}})((?:\s[0-9]{{3}})*\s[0-9]{{1,3}})(?![0-9.])",
     lambda x: "".join(x[0].split()), "Write the digits without spaces"),
    (rf"{_START}([0-9]+)[·∙⋅]([0-9]+){_NOT_RAISED}", r"\1.\2", "Write a decimal point on the line"),
    (
        rf"{_START}(?P<digits>{_DECIMAL})(?:{_TIMES}|\s+(?=10(?![0-9])))10"
        rf"(?P<power>[⁻⁺]?[{SUPERSCRIPTS}]+"
        rf"|(?:\^|\*\*)(?:[{{(]\s*(?:{_MINUS}|\+)?\s*[0-9]+\s*[}})]|(?:{_MINUS}|\+)?[0-9]+)"
        rf"|\s?{_MINUS}\s?[0-9]{{1,2}}|1[0-5]|\s?[1-9]){_NOT_RAISED}",
        _power_of_ten,
        _POWER,
    ),
    (
        rf"{_START}(?P<digits>)10(?P<power>{_MINUS}[0-9]{{1,2}}|⁺[{SUPERSCRIPTS}]+){_NOT_RAISED}",
        _power_of_ten,
        _POWER,
    ),
    (
        rf"{_START}(?P<digits>{_DECIMAL})(?:\s?[eE]\s?|[dD](?![-+{DASHES}]1\b))"
        rf"(?P<power>(?:{_MINUS}|\+)?\s?[0-9]{{1,3}})(?![\w.])",
        _power_of_ten,
        _POWER,
    ),
    (
        rf"{_START}({_NUMBER})\s*(?:(%|per ?cent\b)|‰)(?!\s*[\w(.])",
        lambda x: _shifted(x[1], -2 if x[2] else -3),
        "Write a share as a decimal",
    ),
    (
        rf"{_START}({_NUMBER})\s*(?:%|per ?cent\b)(?=\s+(?:per|of|a)\b)",
        lambda x: _shifted(x[1], -2),
        "Write a share as a decimal",
    ),
    (
        rf"{_START}({_DECIMAL})\s*({'|'.join(_MAGNITUDES)})s?\b",
        lambda x: _shifted(x[1], _MAGNITUDES[x[2]]),
        "Write the number in full",
    ),
    (
        rf"(?<=[0-9])\s+(?:per|in an?)\s+({'|'.join(_MAGNITUDES)})\b",
        lambda x: f"/{10 ** _MAGNITUDES[x[1]]}",
        "Write a ratio with /",
    ),
    (r"(?<=[0-9])\s+(?:per|in)\s+(?=[0-9])", "/", "Write a ratio with /"),
    (
        r"([0-9]*)([¼-¾⅐-⅞])",
        lambda x: f"({x[1]}{' + ' * bool(x[1])}"
        f"{unicodedata.normalize('NFKC', x[2]).replace('⁄', '/')})",
        "Write a fraction with /",
    ),
    (
        rf"(?<=[0-9.)])\s*(?:(?:/|per\s|an?\s)\s*{_TIME_UNIT}"
        rf"|per\s+[a-z]+\b|/\s*(?:person|capita|individual)\b|(?:{_TIME_UNIT}|[dhy]){_INVERSE})",
        "",
        f"{_UNITS}. Write the number alone",
    ),
    (
        rf"(?<=[0-9.)])\s*{_TIME_UNIT}",
        "",
        f"{_UNITS}, and for a rate take 1 over the duration. Write the number alone",
    ),
]  # fmt: skip
_RULES = [(re.compile(pattern), new, advice) for pattern, new, advice in _NOTATIONS]


def edits(text: str) -> Iterator[Edit]:
    """The rewriting of each number in `text` that is in a notation of print."""
    for pattern, new, advice in _RULES:
        for match in pattern.finditer(text):
            written = match.expand(new) if isinstance(new, str) else new(match)
            if written == match[0]:
                continue
            if re.fullmatch(r"[1-9][0-9]{0,2},(?!000)[0-9]{3}", match[0]):
                decimal = match[0].replace(",", ".")
                yield Edit(*match.span(), written, f"If this is not {decimal}, drop the comma")
            else:
                yield Edit(*match.span(), written, advice)


def _plain(text: str) -> tuple[str, list[str]]:
    """A value with all its notations rewritten, and the advice for each."""
    advice: list[str] = []
    while len(advice) < 10 and (edit := next(edits(text), None)):
        text = edit.applied(text)
        advice.append(edit.advice)
    return re.sub(_MINUS, "-", text).strip(), advice


def _value(text: str) -> float | None:
    """The value of a plain number or fraction."""
    match = re.fullmatch(rf"\(?(-?{_NUMBER})(?:\s*/\s*({_NUMBER}))?\)?", text)
    if not match or float(match[2] or 1) == 0 or text.count("(") != text.count(")"):
        return None
    return float(match[1]) / float(match[2] or 1)


def _ends(text: str, separator: str) -> tuple[str, str] | None:
    """The two ends of a range, as plain numbers, in the order written."""
    if len(text) > _LONGEST_VALUE:
        return None
    for mark in re.finditer(separator, text):
        left, right = text[: mark.start()].strip(), text[mark.end() :].strip()
        # In 2–5% and 2–5 × 10⁻³ the ending belongs to both.
        ending = re.fullmatch(rf"({_DECIMAL})(\s*(?:%|{_TIMES}10).*)", right)
        if ending and re.fullmatch(_DECIMAL, left) and 1 != float(left) < float(ending[1]):
            left += ending[2]
        if re.search(rf"{_TIMES}10$", left):  # the dash is that of an exponent
            continue
        first, last = (_plain(re.sub(r"^10(?=\^|⁻)", "1×10", x))[0] for x in (left, right))
        if _value(first) is not None and _value(last) is not None:
            return first, last
    return None


def _range_advice(ends: tuple[str, str]) -> str:
    low, high = sorted(ends, key=lambda end: _value(end) or 0)
    middle = ((_value(low) or 0) + (_value(high) or 0)) / 2
    return (
        f"To explore a range, give --vary from:to or from:to:points, as in {low}:{high}:50. "
        f"Where one value is needed, choose one, such as the middle: {middle:.6g}"
    )


def value_advice(text: str) -> str | None:
    """How to write what was given for one number, if it is in a notation of print."""
    text = text.strip()
    if len(text) > _LONGEST_VALUE:
        return None
    ends = _ends(text, rf"(?<=[^a-zA-Z^({{\s])\s*(?:{_MINUS}|~|\.\.+|…|\bto\b)")
    if ends and (_value(ends[0]) or 0) < (_value(ends[1]) or 0):
        return _range_advice(ends)
    plain, advice = _plain(text)
    if _value(plain) is not None:
        return f"{advice[-1]}: {plain}" if advice else None
    # An estimate comes with an interval, an error, a source or a word for what it counts.
    remark = r"\s*(?:±|\+/?-|[#;]|,?\s*$)|\s+[(\[]|\[[0-9,\s–-]+\]$|\s+[^\W\d]{2,}"
    estimate = re.match(rf"[~≈$\s]*(-?{_NUMBER}(?:/{_NUMBER})?)(?:\$|{remark})", plain)
    if not estimate or re.search(
        rf"[(\[](?:%|(?:{_TIMES})?10[-^⁻{SUPERSCRIPTS}]|per [0-9])", plain
    ):
        return None
    return f"Write the number alone, and any remark in a # comment: {estimate[1]}"


def likely_value(text: str) -> float | None:
    """The one number that a text most likely stands for, which for a range is its middle."""
    if len(text) > _LONGEST_VALUE:
        return None
    return _value((value_advice(text) or text).rpartition(": ")[2].strip())


def misreading(text: str) -> Misreading | None:
    """What a copy from print turns into arithmetic: 2.5 × 10−4, 1.1 × 107, 0·5 and 0.5–0.7."""
    found = [*_ranges(text), *_lost_exponents(text), *_raised_points(text)]
    return max(found, key=lambda x: x.certain, default=None)


def _is_value(text: str) -> bool:
    return not re.search(r"(?<![0-9.])[^\W\d]", text)


def _lost_exponents(text: str) -> Iterator[Misreading]:
    """A copy from a PDF sets the exponent of 10⁻⁴ down on the line."""
    pattern = (
        rf"{_START}(?:(?P<digits>{_DECIMAL})\s*(?P<times>[×·⋅∙•∗*])\s*)?10"
        rf"(?P<power>(?P<gap>\s?)(?P<dash>[-{DASHES}])\s?[0-9]{{1,2}}|1[0-5]|[1-9]){_NOT_RAISED}"
    )
    for match in re.finditer(pattern, text):
        typeset = match["times"] not in (None, "*") or match["dash"] not in (None, "-")
        if not match["digits"]:
            before = text[: match.start()].rstrip()
            is_range = match["dash"] == "–" and int(match["power"].strip(" –") or 0) > 10
            if not match["dash"] or match["gap"] or is_range or before[-1:] not in "(*×·/":
                continue
            if not (typeset or match[0] == text.strip()):
                continue
            certain = typeset
        elif match["dash"]:
            if match["gap"] and (match["times"] == "*" or not _is_value(text)):
                continue
            certain = typeset or match[0] == text.strip()
        elif typeset or re.fullmatch(r"[1-9]\.[0-9]+", match["digits"]):
            certain = typeset
        else:
            continue
        written = _power_of_ten(match)
        literal = re.sub(rf"\s*[-{DASHES}]\s*", " - ", re.sub(r"\s*[×·⋅∙•∗*]\s*", "*", match[0]))
        yield Misreading(
            match.start(),
            f"{match[0]} looks like a power of ten whose exponent has dropped onto the line",
            f"If the arithmetic is meant, write {literal}{'.0' * (not match['dash'])}. "
            f"{_POWER}: {_in_context(text, Edit(*match.span(), written, ''))}",
            certain,
        )


def _raised_points(text: str) -> Iterator[Misreading]:
    """The Lancet and its sisters print 0.5 as 0·5."""
    for match in re.finditer(rf"{_START}([0-9]+)[·∙⋅]([0-9]+){_NOT_RAISED}", text):
        if re.match(rf"[-{DASHES}][0-9]", text[match.end() :]) and match[2] == "10":
            continue
        zero = match[1] == "0" or match[2][0] == "0"
        short = _is_value(text) and len(match[2]) < 3 and match[2] not in ("7", "12", "24", "52")
        edit = Edit(*match.span(), f"{match[1]}.{match[2]}", "")
        yield Misreading(
            match.start(),
            f"the dot in {match[0]} looks like a decimal point, but stands for a product",
            f"If the product is meant, write {match[1]}*{match[2]}. "
            f"Write a decimal point on the line: {_in_context(text, edit)}",
            zero or short,
        )


def _ranges(text: str) -> Iterator[Misreading]:
    """A subtraction of two numbers, as a whole value or in brackets, that has a range's shape."""
    stretches = [(0, text), *((x.start(1), x[1]) for x in re.finditer(r"\(([^()]+)\)", text))]
    for column, stretch in stretches:
        dash = r"\s*[–‒]|[-−‐‑](?!\s)" if _is_value(text) else "[–‒](?!\\s)"
        ends = _ends(stretch, rf"(?<=[^eE^(\s])(?:{dash})")
        if not ends or (ends[0] == "10" and re.fullmatch(r"10[-−‐‑][0-9]{1,2}", stretch.strip())):
            continue
        first, last = (_value(end) or 0 for end in ends)
        tight_dash = bool(re.search(r"\S[–‒]\S", stretch))
        # 1–0.3 is a share's complement, but 1/5–1/7 are the rates of two durations.
        if first < last or (tight_dash and first != 1):
            mend = _range_advice(ends)
            if column:
                mend = f"Choose one value from {ends[0]} to {ends[1]}, or a parameter to --vary."
            yield Misreading(
                column,
                f"{stretch.strip()} looks like a range, but stands for a subtraction",
                f"If the subtraction is meant, write {ends[0]} - {ends[1]}. {mend}",
                first < last or all(end.startswith("1/") for end in ends),
            )


def _in_context(text: str, edit: Edit) -> str:
    whole = edit.applied(text)
    return edit.text if len(whole) > _LONGEST_VALUE else " ".join(whole.split())
