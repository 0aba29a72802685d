"""Reading users' text files, however they were saved."""

import codecs
import locale
import re
import tomllib
from pathlib import Path
from typing import Any

from episweep.errors import InputError, warn
from episweep.listing import FORM, is_listing, language_of, read_listing
from episweep.names import GREEK
from episweep.numerals import DASHES, misreading, value_advice

MAX_TOML_BYTES = 1_000_000

_LATEX = re.compile(rf"\\(?:{'|'.join(GREEK)}|frac|cdot|times|left)(?![a-z])")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?<![\w\\-])(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{50}}")
_PATH_KEYS = ("points", "out", "plot")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, refused if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes for such a file.")
    return data


def decode(data: bytes, source: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _legacy(data, source) if encoding.startswith("utf-8") and 0 not in data else "\0"
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file: it holds a null byte, or is cut short. Save it as UTF-8."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _legacy(data: bytes, source: str) -> str:
    """Text that is not UTF-8. Nothing marks a code page, so the user is told of the guess."""
    escaped = data.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    if len(re.findall("[^\0-\x7f]", escaped)) >= 2 * stray:
        warn(f"{source} holds bytes that are not UTF-8, which were read as Windows-1252.")
        return re.sub(
            "[\udc80-\udcff]",
            lambda match: bytes([ord(match[0]) & 0xFF]).decode("cp1252", "replace"),
            escaped,
        )
    # Accented Latin letters sit inside words, whereas the same bytes read as Greek stand alone.
    letters = len(re.findall(rb"[\xc0-\xd6\xd8-\xf6\xf8-\xfe]", data))
    in_words = len(re.findall(rb"(?<=[A-Za-z])[\xc0-\xfe]|[\xc0-\xfe](?=[a-z])", data))
    greek = in_words * 2 < letters and not re.search(rb"[\xaa\xd2\xff]", data)
    page = "cp1253" if greek else "cp1252"
    # Whole words of such bytes are another script, most likely that of the user's own Windows.
    local = locale.getencoding()
    if re.search(rb"[\x80-\xff]{2}", data) and local.startswith("cp") and local != "cp1252":
        page = local
    warn(
        f"{source} is not UTF-8, and was read as Windows-{page[2:]}"
        f"{' (Greek)' * (page == 'cp1253')}. If its letters look wrong, save it as UTF-8."
    )
    return data.decode(page, "replace")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of a TOML document, or of a plain list of equations.

    A fault is shown in its line, with the likely mend.
    """
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{source} is longer than the limit of {MAX_TOML_BYTES:,} characters.")
    if _DEEP_KEY.search(text):  # tomllib is quadratic in a key's depth
        raise InputError(f"{source} nests its keys too deeply. Use the documented tables.")
    text = re.sub(r"\A(\s*)```\w*(\n.*\n)```\s*\Z", r"\1\2", text, flags=re.DOTALL)  # from Markdown
    text = re.sub(r"[\u00a0\u2009\u202f]", " ", text)
    if is_listing(text):
        return read_listing(text, source)
    _refuse_latex(text, source)
    try:
        return tomllib.loads(toml := _as_toml(text))
    except tomllib.TOMLDecodeError as error:
        if language := language_of(text):
            raise InputError(f"{source} is {language} code, which is not run. {FORM}") from None
        raise InputError(_explain(error, toml, source)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source} holds a value that is too long or too deeply nested.") from None


def _refuse_latex(text: str, source: str) -> None:
    """TOML would read \\nu as a line end and a u."""
    for number, line in enumerate(text.split("\n"), start=1):
        macro = _LATEX.search(line.partition("#")[0])
        if macro and line.partition("=")[0].strip() not in ("description", "model", *_PATH_KEYS):
            raise InputError(
                f"{source}, line {number}: this is LaTeX.\n{point_at(line, macro.start())}\n"
                "Write names without a backslash, products with * and fractions with /."
            )


def _as_toml(text: str) -> str:
    """TOML wants quotes round keys such as σ, S' and dS/dt; modellers do not write them.

    Nor does it know the minus sign of a number that was pasted from a paper.
    """
    if '"""' in text or "'''" in text:
        pieces = re.split(r'(""".*?"""' + r"|'''.*?''')", text, flags=re.DOTALL)
    else:
        pieces = [text]
    name = r"""\w++(?:\[[^"\\=\n\]]{1,200}\])?"""
    flow = rf"(?:{name} ?)?(?:->|→)(?: ?{name})?"
    key = re.compile(rf"(?m)^([ \t]*)({flow}|{name}(?: ?/ ?dt|['′’]|\([t0]\)){{0,3}})(?=[ \t]*=)")

    def quote(match: re.Match[str]) -> str:
        bare = re.fullmatch(r"[A-Za-z0-9_]+", match[2])
        return match[0] if bare else f'{match[1]}"{match[2]}"'

    signed = rf"[-+{DASHES}]?[0-9.]+(?:[eE][-+{DASHES}]?[0-9]+)?"
    number = re.compile(rf"(?m)^([^=#\n]*=[ \t]*)({signed})(?=[ \t]*(?:#|$))")

    def mend(match: re.Match[str]) -> str:
        return match[1] + re.sub(f"[{DASHES}]", "-", match[2])

    pieces[::2] = [number.sub(mend, key.sub(quote, piece)) for piece in pieces[::2]]
    return "".join(pieces)


def _explain(error: tomllib.TOMLDecodeError, text: str, source: str) -> str:
    place = re.search(r"\(at line (\d+), column (\d+)\)", str(error))
    if not place:
        return f"{source} is not valid TOML: {error}. Close every quote and bracket."
    number, column = int(place[1]), int(place[2])
    line = text.split("\n")[number - 1]
    reason = str(error)[: place.start()].strip().lower()
    value = line.partition("=")[2].split("#")[0].strip()
    if reason.startswith("expected newline"):
        reason = "the value cannot be read"
    headings = re.findall(r"(?m)^[ \t]*\[(\w+)\]", "\n".join(text.split("\n")[:number]))
    takes_list = headings[-1:] == ["vary"] or line.partition("=")[0].strip() == "times"
    if re.search("[“”‘’]", value):
        mend = 'Use straight quotes: "..."'
    elif "overwrite" in reason or "twice" in reason:
        reason, mend = "this name is given twice", "Keep one of the two."
    elif re.fullmatch(r"-?(\.\d+|\d+\.|0\d+\.?\d*)([eE][-+]?\d{1,2})?", value):
        mend = f"Write the number as {float(value)!r}"
    elif takes_list and re.fullmatch(r"[-+0-9.eE]+(, ?(?!0\d)[-+0-9.eE]+)+", value):
        mend = (
            f"Numbers take a decimal point. If these are several, put them in brackets: [{value}]"
        )
    elif value[:1] not in "\"'[{" and (pasted := _pasted_advice(value)):
        mend = pasted
    elif re.fullmatch(r"\[[^\"']*[^\W\d].*\]", value):
        mend = 'Put each name in quotes: ["E", "I"]'
    elif "\\" in value:
        mend = "In a path, write / in place of each backslash."
    elif value.count('"') % 2:
        mend = "Close the quotes on the same line."
    elif value and "key" not in reason and value[0] not in "\"'[{":
        mend = f'Put anything but a plain number in quotes: "{value[:80]}"'
    else:
        mend = 'A line reads name = 0.5 or name = "text", under a heading such as [equations].'
    return f"{source}, line {number}: {reason}.\n{point_at(line, column - 1)}\n{mend}"


def _pasted_advice(value: str) -> str | None:
    """The mend for a bare value, with the quotes that a fraction or a range needs in TOML."""
    misread = misreading(value)
    advice = value_advice(value) or (misread.mend if misread and misread.certain else None)
    if advice is None:
        return None
    advice = re.sub(r"as in (\S+:50)", r'as in "\1"', advice)
    lead, _, written = advice.rpartition(": ")
    is_number = re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?", written)
    return advice if is_number or not lead else f'{lead}: "{written}"'


def point_at(line: str, column: int) -> str:
    """The line, or its part near `column`, with a caret under that column."""
    start = max(0, column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[start : column + 40])
    lead = "    ..." if start else "    "
    return f"{lead}{shown}\n{' ' * (len(lead) + column - start)}^"


def read_text(path: Path, limit: int = MAX_TOML_BYTES) -> str:
    """The text of a file, in whichever encoding it was saved."""
    return decode(read_bytes(path, limit), str(path))
