"""Reading users' text files, however they were saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from episweep.errors import InputError, warn

MAX_TOML_BYTES = 1_000_000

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
    encoding = _encoding(data, source)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{source} is not a text file, or is cut short. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes, source: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Nothing marks a code page. Accented Latin letters sit inside words, whereas the same bytes
    # read as Greek stand alone as symbols.
    letters = len(re.findall(rb"[\xc0-\xd6\xd8-\xf6\xf8-\xfe]", data))
    in_words = len(re.findall(rb"(?<=[A-Za-z])[\xc0-\xfe]|[\xc0-\xfe](?=[a-z])", data))
    greek = in_words * 2 < letters and not re.search(rb"[\xaa\xd2\xff]", data)
    if letters:
        warn(
            f"{source} is not UTF-8, and was read as Windows-{'1253 (Greek)' if greek else '1252'}."
            " If its letters look wrong, save it as UTF-8."
        )
    return "cp1253" if greek else "cp1252"


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """A TOML document. A fault is shown in its line, with the likely mend."""
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{source} is longer than the limit of {MAX_TOML_BYTES:,} characters.")
    if re.search(r"(?m)^(?:[^.=#\n]*\.){50}", text):  # tomllib is quadratic in a key's depth
        raise InputError(f"{source} nests its keys too deeply. Use the documented tables.")
    text = _quote_keys(re.sub(r"[\u00a0\u2009\u202f]", " ", text))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(error, text, source)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source} holds a value that is too long or too deeply nested.") from None


def _quote_keys(text: str) -> str:
    """TOML wants quotes round keys such as σ, S' and dS/dt; modellers do not write them."""
    if '"""' in text or "'''" in text:
        pieces = re.split(r'(""".*?"""' + r"|'''.*?''')", text, flags=re.DOTALL)
    else:
        pieces = [text]
    key = re.compile(r"(?m)^([ \t]*)(\w[\w/]*['′’]?)(?=[ \t]*=)")

    def quote(match: re.Match[str]) -> str:
        bare = re.fullmatch(r"[A-Za-z0-9_]+", match[2])
        return match[0] if bare else f'{match[1]}"{match[2]}"'

    pieces[::2] = [key.sub(quote, piece) for piece in pieces[::2]]
    return "".join(pieces)


def _explain(error: tomllib.TOMLDecodeError, text: str, source: str) -> str:
    place = re.search(r"\(at line (\d+), column (\d+)\)", str(error))
    if not place:
        return f"{source} is not valid TOML: {error}. Close every quote and bracket."
    number, column = int(place[1]), int(place[2])
    line = text.split("\n")[number - 1]
    reason = str(error)[: place.start()].strip().lower()
    value = line.partition("=")[2].split("#")[0].strip()
    if re.fullmatch(r"-?\d+,\d+(e[-+]?\d+)?", value, flags=re.IGNORECASE):
        mend = f"Write a decimal point, not a comma: {value.replace(',', '.')}"
    elif re.search("[“”‘’]", value):
        mend = 'Use straight quotes: "..."'
    elif "overwrite" in reason or "twice" in reason:
        reason, mend = "this name is given twice", "Keep one of the two."
    elif value and value[0] not in "\"'[{":
        mend = f'Put anything but a plain number in quotes: "{value[:80]}"'
    else:
        mend = 'A line reads name = 0.5 or name = "text", under a heading such as [equations].'
    return f"{source}, line {number}: {reason}.\n{point_at(line, column - 1)}\n{mend}"


def point_at(line: str, column: int) -> str:
    """The line, or its part near `column`, with a caret under that column."""
    start = max(0, column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[start : column + 40])
    lead = "    ..." if start else "    "
    return f"{lead}{shown}\n{' ' * (len(lead) + column - start)}^"


def read_text(path: Path, limit: int = MAX_TOML_BYTES) -> str:
    """The text of a file, in whichever encoding it was saved."""
    return decode(read_bytes(path, limit), str(path))
