"""A section for each model: the paper's simulations, its numbers and its general claims."""

import published
import xarray as xr
from lab import CLAIMS, Lab, study
from page import Finding, findings_table, holds, paragraph

import episweep

STARTS = 4
SOURCES = {
    "siqs": 'Rufai and Obabiyi (2019), "Stability of an SIQS epidemic model with behavioural '
    'changes". Its figures 5.3 to 5.5 halve σ, α and β in turn.',
    "siqs_saturated": 'Joshi, Sharma and Prajapati (undated), "Stability analysis of an SIQS model '
    'with saturated incidence rate".',
    "sirs": 'Rufai, Obabiyi and Saka-Balogun (2015), "Psycho-social effects on SIR epidemic '
    'model".',
    "sirs_proportional": 'Ojurongbe, Bashiru and Kolawole (2019), "Stability analysis of an SIR '
    'epidemic model with proportional mixing incidence rate and treatment". It gives no initial '
    "state, so that is ours.",
    "sirs_power": "Adebimpe et al. (2015), as equation (1) of Ojurongbe, Bashiru and Kolawole "
    "(2019) restates it. That prints the incidence without the factor S, which we restore. The "
    "values are ours.",
    "seirs_treatment": 'Sangotola and Oyewole (2020), "Classical evaluation of zero, incomplete '
    'and complete treatment effects on SEIRS model dynamics". It gives no ω, S(0) or R(0); ours '
    "are 0.01, Λ/μ and 0.",
}


def sampled(cube: xr.Dataset, claim: dict) -> Finding:
    result = episweep.check(cube, claim.get("threshold"), claim.get("equilibrium"))
    agree, disagree, undecided = (int(result[x]) for x in ("agree", "disagree", "undecided"))
    if "threshold" in claim:
        computed = f"{agree:,} agree, {disagree:,} disagree, {undecided:,} undecided"
    else:  # the other points have no endemic equilibrium to compare
        computed = f"where endemic, {agree:,} agree and {disagree:,} disagree"
    verdict = holds(result.passed) if agree or disagree else "not tested"
    return Finding(claim["name"], "in general", computed, verdict)


def section(lab: Lab, model: str) -> list[str]:
    lab.draw(episweep.simulate(study(f"{model}/runs")), f"{model}_runs")
    cube = lab.sweep(f"{model}/samples", starts=STARTS)
    findings = getattr(published, model)(lab) + [sampled(cube, one) for one in CLAIMS[model]]
    return [f"## `{model}`", paragraph(SOURCES[model]), findings_table(findings)]
