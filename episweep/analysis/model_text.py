"""A model's summary as the text that `show` prints."""

import textwrap
from collections.abc import Sequence

from episweep.cube.schema import Record

# Larger matrices are left to --json.
_MOST_ROWS = 12
# So are all but the first and the last of more groups than this.
_MOST_LISTED = 6


def text_of(found: Record) -> str:
    parts = [f"{found['name']}: {found['description']}".removesuffix(": ")]
    if "time_unit" in found:
        parts[0] += f"\nUnit of time: {found['time_unit']}"
    sections = {
        "Strata": _strata(found),
        "Flows": [f"{ends} = {rate}" for ends, rate in found.get("flows", {}).items()],
        "Equations": [f"{x}' = {text}" for x, text in found["equations"].items()]
        + [f"{name} = {text}" for name, text in found["let"].items()],
        "Events": list(map(_event, found.get("events", []))),
        "Series": [f"{x}: {series_text(one)}" for x, one in found.get("series", {}).items()],
        "Parameters": _listed(found["parameters"]),
        "Tables": _tables(found),
        "Initial values": _listed(found["initial"]),
        "Meanings": _described(found),
        "Balance": _balance(**found["balance"], has_strata="strata" in found),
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
        if "strata" in found:  # their entries would be the equations written out
            sections["Disease-free state"] = _listed(found["disease_free"])
        else:
            sections["Next-generation matrices there"] = _matrices(found)
        is_long = "strata" in found and len(found["R0_formula"] or "") > 80
        r0 = _with_formula("R0", None if is_long else found["R0_formula"], found["R0"])
        sections["Reproduction number"] = [r0, *found["notes"]]
        if len(shares := found.get("eigenvector", {})) > 1:
            sections["Leading eigenvector of F/V: the share of new cases in each"] = _listed(shares)
    for title, lines in sections.items():
        if any(lines):
            parts.append(f"{title}\n" + "\n".join(f"  {line}" for line in lines))
    return "\n\n".join(parts)


def _event(event: Record) -> str:
    times = ", ".join(at) if isinstance(at := event.get("at"), list) else at
    timing = f"at t = {times}" if times else f"when {event['when']}"
    timing += f", and then every {event['every']}" if "every" in event else ""
    return f"{timing}: " + ", ".join(f"{name} becomes {x}" for name, x in event["set"].items())


def series_text(series: Record) -> str:
    """A series in one line."""
    ending = "then held" if "after" in series else "and no further"
    ending = f"repeating every {series['repeat']:g}" if "repeat" in series else ending
    return (
        f"{series['count']:,} times from t = {series['first']:g} to {series['last']:g}, {ending}; "
        f"{'steps' if series['between'] == 'step' else 'linear'} between {series['low']:g} and "
        f"{series['high']:g}"
    )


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


def _strata(found: Record) -> list[str]:
    return [
        f"{name} ({', '.join(one['indices'])}): {_some(one['labels'], ' | ')}"
        + f"  ({len(one['labels']):,} groups)" * (len(one["labels"]) > _MOST_LISTED)
        for name, one in found.get("strata", {}).items()
    ]


def _tables(found: Record) -> list[str]:
    """A matrix says which index is its rows, since R0 does not show a transposed one."""
    lines = []
    for key, table in found.get("tables", {}).items():
        name, _, inside = key[:-1].partition("[")
        *down, across = (
            f"{x} ({y})" for x, y in zip(inside.split(","), table["strata"], strict=True)
        )
        row = _some([f"{x:.6g}" for x in table["first_row"]], ", ", table["shape"][-1])
        if not down:
            lines.append(f"{key} = {row}")
            continue
        firsts = ",".join(found["strata"][x]["labels"][0] for x in table["strata"][:-1])
        lines += [
            f"{key}: {' × '.join(map(str, table['shape']))} values from {table['min']:.6g} to "
            f"{table['max']:.6g}. Its rows are {' and '.join(down)}, and its columns {across}.",
            f"  First row: {name}[{firsts},{inside.rpartition(',')[2]}] = {row}",
        ]
    return lines


def _some(texts: Sequence[str], separator: str, count: int = 0) -> str:
    """The first few, and the last if it is among them."""
    if max(count, len(texts)) <= _MOST_LISTED:
        return separator.join(texts)
    last = texts[-1:] if count <= len(texts) else []
    return separator.join([*texts[:4], "...", *last])


def _balance(total: str, of: list[str], rate: str, has_strata: bool) -> list[str]:
    members = " + ".join(of if len(of) <= 10 else [*of[:3], "...", of[-1]])
    if not has_strata:
        return [f"{total} = {members}", f"{total}' = {rate}"]
    remark = ", with indices and sums left out" * (rate != "0" and "groups" not in rate)
    return [f"{total} = {members}, over all groups", f"{total}' = {rate}{remark}"]


def _listed(values: dict[str, float]) -> list[str]:
    """Plain values run on, and each array has a line."""
    arrays: dict[str, list[float]] = {}
    for name in (name for name in values if "[" in name):
        arrays.setdefault(name.partition("[")[0], []).append(values[name])
    # The null characters keep name = value on one line.
    text = ", ".join(f"{name}\0=\0{x:.6g}" for name, x in values.items() if "[" not in name)
    lines = [line.replace("\0", " ") for line in textwrap.wrap(text, 96, break_on_hyphens=False)]
    return lines + [f"{name} = {_entries(entries)}" for name, entries in arrays.items()]


def _entries(values: list[float]) -> str:
    texts = [f"{value:.6g}" for value in values]
    if len(set(texts)) == 1:
        return f"{texts[0]} in each"
    span = f"  (from {min(values):.3g} to {max(values):.3g})"
    return _some(texts, ", ") + span * (len(values) > _MOST_LISTED)


def _with_formula(name: str, formula: str | None, value: float) -> str:
    number = f"{value:.8g}"
    if formula is None:
        return f"{name} = {number}" + ("  (found numerically)" if value == value else "")
    return f"{name} = {number}" if formula == number else f"{name} = {formula} = {number}"
