"""The one error and the one warning that users see."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TypeGuard


class InputError(ValueError):
    """Bad input. The message names the cause and the mend.

    >>> import episweep
    >>> try:
    ...     episweep.load_model("sqis")
    ... except episweep.InputError as error:
    ...     print("siqs" in str(error))
    True
    """


class EpisweepWarning(UserWarning):
    """Something about a result that its reader should know.

    >>> import warnings, episweep
    >>> warnings.simplefilter("default", episweep.EpisweepWarning)
    """


def warn(message: str) -> None:
    """Warn, pointing at the user's line rather than at episweep's."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EpisweepWarning, stacklevel=level)


def note(message: str) -> None:
    """Say what is taking time."""
    print(message, file=sys.stderr, flush=True)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` was most likely meant to be."""
    choices = list(choices)
    word = word[:100]
    for choice in choices:
        if choice.lower() == word.lower():
            return choice
    for choice in choices:  # two letters swapped, which difflib ranks low
        if len(word) > 2 and sorted(choice) == sorted(word):
            return choice
    return next(iter(difflib.get_close_matches(word, choices, n=1, cutoff=0.6)), None)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f"Did you mean '{match}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def quoted(value: object) -> str:
    """Users' text made fit for a message: short, and with no control characters."""
    text = "".join(c if c.isprintable() else " " for c in str(value)[:81])
    return f"'{text if len(text) <= 80 else text[:77] + '...'}'"


def choose(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`, else say which it might be."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {what} {quoted(value)}. {suggest(str(value), choices)}")
    return value


def _is_number(value: object) -> TypeGuard[float]:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    return bool(value < 1e300) and not value <= -1e300


def positive(option: str, value: object, zero: bool = False) -> float:
    """The value of an option that must be a number above zero."""
    if not _is_number(value) or value < 0 or (value == 0 and not zero):
        raise InputError(f"{option} is {quoted(value)}. Give a finite number above zero.")
    return float(value)


def whole(option: str, value: object, least: int = 1, most: int = 2**62) -> int:
    """The value of an option that must be a whole number."""
    if not _is_number(value) or value != int(value) or not least <= value <= most:
        span = f"from {least} to {most:,}" if most < 2**62 else f"of {least} or more"
        raise InputError(f"{option} is {quoted(value)}. Give a whole number {span}.")
    return int(value)


def size_text(count: float) -> str:
    """A number of bytes, for people."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}" if count < 999.5 else f"1,000 {unit}"
        count /= 1000
    return f"{count:,.1f} PB"
