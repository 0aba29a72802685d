"""The papers' Lyapunov functions."""

import tomllib

from lab import HERE, Lab
from page import holds, paragraph, table

import episweep

FUNCTIONS = tomllib.loads((HERE / "lyapunov.toml").read_text(encoding="utf-8"))


def section(lab: Lab) -> list[str]:
    rows = []
    for model, claims in FUNCTIONS.items():
        cube = lab.sweep(f"{model}/samples", **({"samples": 8} if lab.quick else {}))
        for claim in claims:
            result = episweep.check(cube, lyapunov=claim["function"], where=claim["where"])
            rises, tested = int(result.disagree), int(result.agree + result.disagree)
            verdict = holds(result.passed) if tested else "not tested"
            counts = f"{rises:,} of {tested:,}"
            rows.append((claim["name"], f"`{model}`", claim["hypothesis"], counts, verdict))
    return [
        "## Lyapunov functions",
        paragraph(
            """Each function is [tested](thresholds.md#lyapunov-functions) at the sampled points,
            and at the states, that meet the paper's own hypothesis. N is the whole population. A
            function that rises somewhere does not prove its theorem, which may be true all the
            same."""
        ),
        table(("Function", "Model", "Hypothesis", "Points with a rise found", "Verdict"), rows),
    ]
