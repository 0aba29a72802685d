"""One spelling for each name: a Greek letter and its spelling are the same name."""

import unicodedata

_SPELLINGS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_LOWER = dict(zip(_SPELLINGS.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK = _LOWER | {name.capitalize(): letter.upper() for name, letter in _LOWER.items()}
_SPELLED = {letter: name for name, letter in GREEK.items()} | {"ς": "sigma"}

INITIAL = "initial_"


def canonical(name: str) -> str:
    """The stored form of a name: `β₁` gives `beta1`, and both `φ` and `ϕ` give `phi`."""
    # NFKC folds letter variants, the micro sign, mathematical italics and subscripts.
    folded = unicodedata.normalize("NFKC", name.strip())
    return "".join(_SPELLED.get(character, character) for character in folded)


def split_greek(name: str) -> tuple[str, str] | None:
    """The Greek spelling that a name starts with, and its subscript: `mu_H` gives (mu, H)."""
    for spelling in GREEK:
        rest = name.removeprefix(spelling)
        if rest != name and not rest[:1].islower():
            return spelling, rest.removeprefix("_")
    return None
