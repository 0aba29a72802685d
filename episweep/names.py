"""One spelling for each name: a Greek letter and its spelling are the same name."""

import re
import unicodedata

_SPELLINGS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_LOWER = dict(zip(_SPELLINGS.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK = _LOWER | {name.capitalize(): letter.upper() for name, letter in _LOWER.items()}
_SPELLED = {letter: name for name, letter in GREEK.items()} | {"ς": "sigma"}

INITIAL = "initial_"

_DERIVATIVE = re.compile(
    r"(\w+)\s*(?:['′’](?:\(t\))?|\(t\)['′’])"
    r"|[d∂]\s*(\w+)\s*(?:\(t\))?\s*/\s*[d∂]\s?t"
    r"|d\s*/\s*dt\s*(?:[(\[]\s*(\w+)\s*[)\]]|\s(\w+)(?:\(t\))?)"
    r"|\\d?frac\{d\s*(\w+)(?:\(t\))?\}\{d\s*t\}|\\dot\{(\w+)\}(?:\(t\))?"
)


def canonical(name: str) -> str:
    """The stored form of a name: `β₁` gives `beta1`, and both `φ` and `ϕ` give `phi`."""
    if "[" in name:  # the label of an entry is text, and stays as it is
        head, _, rest = name.partition("[")
        return f"{canonical(head)}[{rest.rstrip()}"
    # NFKC folds letter variants, the micro sign, mathematical italics and subscripts.
    folded = unicodedata.normalize("NFKC", name.strip())
    return "".join(_SPELLED.get(character, character) for character in folded)


def split_names(text: str) -> list[str]:
    """The names between commas, which do not count within an entry such as `C[1,2]`."""
    found: list[str] = []
    for part in text.split(","):
        is_closed = found and found[-1].rstrip().endswith("]") and re.match(r"\s*([^\W\d]|$)", part)
        if found and "[" in found[-1] and not is_closed:
            found[-1] += f",{part}"
        else:
            found.append(part)
    return [name for name in found if name.strip()]


def differentiated(text: str) -> str | None:
    """The name whose time derivative `text` is: `S` for `dS/dt`, `S'` and `d/dt(S)`."""
    if match := _DERIVATIVE.fullmatch(re.sub(r"_\{(\w+)\}", r"_\1", text)):
        return match[match.lastindex or 0]
    return None


def undecorated(name: str) -> str | None:
    """The name whose derivative a plain name may be: `S` for `dSdt`, `dS`, `S_dot` and `Ṡ`."""
    dotted = unicodedata.normalize("NFD", name)
    match = re.fullmatch(r"d_?(\w+?)(?:_?dt)?|(\w+?)_?(?:dot|prime)|(\w)\u0307(\w*)", dotted)
    return "".join(filter(None, match.groups())) if match else None


def split_greek(name: str) -> tuple[str, str] | None:
    """The Greek spelling that a name starts with, and its subscript: `mu_H` gives (mu, H)."""
    for spelling in GREEK:
        rest = name.removeprefix(spelling)
        if rest != name and not rest[:1].islower():
            return spelling, rest.removeprefix("_")
    return None
