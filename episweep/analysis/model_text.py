"""A model's summary as the text that `show` prints."""

import textwrap

from episweep.cube.schema import Record

# Larger matrices are left to --json.
_MOST_ROWS = 12


def text_of(found: Record) -> str:
    parts = [f"{found['name']}: {found['description']}".removesuffix(": ")]
    if "time_unit" in found:
        parts[0] += f"\nUnit of time: {found['time_unit']}"
    sections = {
        "Equations": [f"{x}' = {text}" for x, text in found["equations"].items()]
        + [f"{name} = {text}" for name, text in found["let"].items()],
        "Parameters": _listed(found["parameters"]),
        "Initial values": _listed(found["initial"]),
        "Meanings": _described(found),
        "Balance": _balance(**found["balance"]),
    }
    if found["infected"]:
        sections["Infected"] = textwrap.wrap(", ".join(found["infected"]), 96)
        sections["New infections"] = [
            f"into {name}: {rate}" for name, rate in found["new_infections"].items()
        ]
        sections["Disease-free state"] = [
            _with_formula(name, found["disease_free_formulas"].get(name), value)
            for name, value in found["disease_free"].items()
        ]
        sections["Next-generation matrices there"] = _matrices(found)
        r0 = _with_formula("R0", found["R0_formula"], found["R0"])
        sections["Reproduction number"] = [r0, *found["notes"]]
        if len(shares := found.get("eigenvector", {})) > 1:
            sections["Leading eigenvector of F/V: the share of new cases in each"] = _listed(shares)
    for title, lines in sections.items():
        if any(lines):
            parts.append(f"{title}\n" + "\n".join(f"  {line}" for line in lines))
    return "\n\n".join(parts)


def _described(found: Record) -> list[str]:
    """A row for each name of [about]."""
    keys = ("label", "unit", "range", "source")
    rows = [
        [name, *(one.get(key, "") for key in keys)] for name, one in found.get("about", {}).items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width
        ).rstrip()
        for row in rows
    ]


def _matrices(found: Record) -> list[str]:
    """The entries of F and V that are not zero."""
    names = found["matrix_rows"]
    return [
        f"{letter}[{gains}, {source}] = {entry or '(too long to show)'}"
        for letter in ("FV" if 0 < len(names) <= _MOST_ROWS else "")
        for gains, row in zip(names, found[letter], strict=True)
        for source, entry in zip(names, row, strict=True)
        if entry != "0"
    ]


def _balance(total: str, of: list[str], rate: str) -> list[str]:
    members = of if len(of) <= 10 else [*of[:3], "...", of[-1]]
    return [f"{total} = {' + '.join(members)}", f"{total}' = {rate}"]


def _listed(values: dict[str, float]) -> list[str]:
    # The null characters keep name = value on one line.
    text = ", ".join(f"{name}\0=\0{value:.6g}" for name, value in values.items())
    return [line.replace("\0", " ") for line in textwrap.wrap(text, 96, break_on_hyphens=False)]


def _with_formula(name: str, formula: str | None, value: float) -> str:
    number = f"{value:.8g}"
    if formula is None:
        return f"{name} = {number}" + ("  (found numerically)" if value == value else "")
    return f"{name} = {number}" if formula == number else f"{name} = {formula} = {number}"
