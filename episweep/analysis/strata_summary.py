"""What `show` says of a model with strata. It keeps to the indexed form, at any size."""

import numpy as np

from episweep.cube.schema import Record
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.reproduction import r0_remark
from episweep.model.indexed.infections import sorted_terms
from episweep.model.indexed.system import outlined, running_system
from episweep.model.language.definition import Model, bare, formulas, scale_name, strata_of
from episweep.model.language.indices import as_text
from episweep.model.structure.assembly import has_outline, outline_of
from episweep.model.structure.lint import balance, tallies, total_name
from episweep.model.symbolic.algebra import Gate, opened
from episweep.model.symbolic.evaluate import stacked
from episweep.model.symbolic.system import written

# The values of a row that are shown, and the share of the flows below which their sum is rounding.
_SHOWN, _ROUNDING = 100, 1e-10


def strata_facts(model: Model, fixed: dict[str, float]) -> Record:
    """The strata, and of each table its shape, its range and its first row."""
    strata, keys, tables = strata_of(model), model.to_dict().get("parameters", {}), {}
    for name, given in model.tables.items():
        table = np.full(given.shape, fixed[name]) if name in fixed else given.copy()
        for entry in (x for x in fixed if x != name == bare(x)):
            if located := strata.locate(entry):
                table[located[1]] = fixed[entry]
        table *= fixed.get(scale_name(model, name), 1.0)
        tables[next(key for key in keys if bare(key) == name)] = {
            "strata": [one.name for one in strata.of(name)],
            "shape": list(table.shape),
            "min": table.min(),
            "max": table.max(),
            "first_row": table.reshape(-1, table.shape[-1])[0, :_SHOWN].tolist(),
        }
    declared = {
        name: {"labels": list(one.labels), "indices": list(one.indices)}
        for name, one in strata.declared.items()
    }
    return {"strata": declared, "tables": tables}


def strata_balance(model: Model, values: dict[str, float]) -> tuple[Record, list[str]]:
    """The balance of all the hosts, and a warning if they leak where the flows seem to cancel."""
    system, outline = running_system(model), outline_of(model)
    counted = [name for name in outline.rates if name not in tallies(outline)]
    rows = system.rows(x for x in system.rates if x in counted or bare(x) in counted)
    scale = np.abs(system.start(values, 1)).mean() or 1.0
    state = scale * np.random.default_rng(0).uniform(0.1, 1, (len(system.rates), 4))
    rates = stacked(system.rates.values(), system.at(values, state, 1.0), 4)[rows]
    is_kept = (np.abs(rates.sum(axis=0)) <= _ROUNDING * np.abs(rates).sum(axis=0)).all()
    total = total_name(outline)
    net = balance(outline, total)
    ends = (
        x
        for x in net.atoms(Gate)
        if {y.name for y in x.free_symbols} <= {*strata_of(model).indices}
    )
    rate = written(outline, opened(net.xreplace(dict.fromkeys(ends, 1))))
    found = {"total": total, "of": counted, "rate": "0" if is_kept else rate}
    if is_kept or rate != "0" or not np.isfinite(rates).all():
        return found, []
    found["rate"] = "what is lost or gained between the groups"
    return found, [
        "The flows seem to cancel, but the sum over all groups changes. Check the order of each "
        "table's indices, and what leaves the last group."
    ]


def indexed_infections(model: Model) -> dict[str, str] | None:
    """The new infections into each array, if they can be given with their indices."""
    if given := formulas(model, "new_infections"):
        return {formula.key(name): formula.text for name, formula in given.items()}
    if not has_outline(model) or (terms := sorted_terms(model)) is None:
        return None
    texts = {gains.key(name): as_text(gains.tree) for name, (gains, _) in terms.items()}
    return {key: text for key, text in texts.items() if text != "0"}


def numeric_threshold(model: Model, values: dict[str, float]) -> Record:
    """The disease-free state and R0 of a model that is too large for formulas."""
    system = running_system(model)
    reproduction = reproduction_of(system, values, 1)
    r0, state = reproduction.r0()[0], reproduction.disease_free()
    notes = [remark] if (remark := r0_remark(outlined(system))) else []
    notes += [note for note in reproduction.cautions() if note not in (remark or "")]
    return {
        "matrix_rows": [],
        **dict.fromkeys(("F", "V", "R0_formula")),
        "new_infections": {},
        "disease_free": {name: state[name][0] for name in system.uninfected},
        "disease_free_formulas": {},
        "R0": r0,
        "eigenvector": reproduction.case_shares(),
        "notes": notes + [f"R0 is NaN: {reason}." for reason in sorted(reproduction.reasons)],
    }
