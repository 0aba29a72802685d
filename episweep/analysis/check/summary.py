"""The result of a check as plain data, with what its reader should know."""

import xarray as xr

from episweep.analysis.bounds import rounded_down
from episweep.analysis.check.findings import MEANINGS, Finding
from episweep.cube.schema import Record, recorded, recorded_model
from episweep.dynamics.invasion.reproduction import r0_remark
from episweep.model.indexed.system import outlined, running_system

_TOTALS = ("passed", "points", "agree", "disagree", "undecided", "pending", "reach")
_OF_A_CLAIM = ("kind", "agree", "disagree", "undecided", "reach", "R0_low", "R0_high")
_OF_AN_EXAMPLE = ("claim", "finding", "left", "right", "distance", "R0", "command")


def summarise(result: xr.Dataset) -> Record:
    claims, findings = [], result["finding"].values.tolist()
    for index, text in enumerate(result["claim"].values.tolist()):
        counts = zip(findings, result["findings"].values[index].tolist(), strict=True)
        claims.append(
            {"claim": text}
            | {name: result[f"claim_{name}"].values[index].item() for name in _OF_A_CLAIM}
            | {"findings": {finding: count for finding, count in counts if count}}
        )
    names = result["parameter"].values.tolist()
    examples = [
        {name: result[f"example_{name}"].values[index].item() for name in _OF_AN_EXAMPLE}
        | {"point": dict(zip(names, point, strict=True))}
        for index, point in enumerate(result["example_point"].values.tolist())
    ]
    for index, example in enumerate(examples if "example_state" in result else ()):
        if example["finding"] == Finding.rises.name:
            state = result["example_state"].isel(example=index).to_series().to_dict()
            example |= {"state": state, "t": result["example_time"].values[index].item()}
    totals = {name: result[name].item() for name in _TOTALS}
    return totals | {
        "claims": claims,
        "counter_examples": examples,
        "notes": _notes(result, claims),
    }


def _notes(result: xr.Dataset, claims: list[Record]) -> list[str]:
    settings, notes = recorded(result.attrs, "settings"), []
    seen = {name for claim in claims for name in claim["findings"]}
    if remark := r0_remark(outlined(running_system(recorded_model(result.attrs)))):
        notes.append(remark)
    for claim in claims:
        below = claim["findings"].get(Finding.persists_below.name, 0)
        if below == claim["disagree"] and claim["R0_low"] < 1:
            notes.append(
                "There is persistence below R0 = 1, down to R0 = "
                f"{rounded_down(claim['R0_low'], 4)}, as in a backward bifurcation. "
                "`episweep boundary` finds where the infection is eradicated."
            )
    if any(
        claim["kind"] == "lyapunov" and claim["agree"] and not claim["disagree"] for claim in claims
    ):
        notes.append(
            "That V rose at no sampled state is evidence, not proof. Whether V is least at the "
            "equilibrium was not tested."
        )
    if settings.get("until") is not None and Finding.unsettled.name in seen:
        notes.append(
            f"The sweep stopped at t = {settings['until']:g}. Run it without --until to judge "
            "every point."
        )
    if settings.get("until") is not None and seen & {Finding.matches.name, Finding.differs.name}:
        notes.append("The endemic points were run on past --until, to their equilibria.")
    if settings.get("starts", 1) == 1 and seen & {
        Finding.dies_out.name,
        Finding.dies_out_above.name,
    }:
        notes.append(
            "Each point ran from one start. Sweep with --starts 8 to test whether the infection "
            "persists from others."
        )
    return notes


def untested(summary: Record) -> str | None:
    """Why a claim was judged at no point, if one was."""
    for claim in summary["claims"]:
        if not claim["agree"] + claim["disagree"]:
            findings = claim["findings"]
            reason = MEANINGS[Finding[max(findings, key=findings.get)]]
            return f"No point could test the claim {claim['claim'][:80]}. Most often, {reason}."
    return None
