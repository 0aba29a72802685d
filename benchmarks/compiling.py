"""The first use of a model: whole processes, starting from an empty kernel cache."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import best_times, is_quick


def age_groups(groups):
    """An SEIQR model of several groups that mix and age: five compartments to a group."""
    force = " + ".join(f"I{g}" for g in range(groups))
    equations, initial = [], []
    for g in range(groups):
        infection = f"beta*S{g}*(I{g} + mixing*({force}))"
        flows = {
            "S": f"omega*R{g} - {infection}" + " + ageing" * (g == 0),
            "E": f"{infection} - sigma*E{g}",
            "I": f"sigma*E{g} - (gamma + delta)*I{g}",
            "Q": f"delta*I{g} - gamma*Q{g}",
            "R": f"gamma*(I{g} + Q{g}) - omega*R{g}",
        }
        for x, flow in flows.items():
            older = f" + ageing*{x}{g - 1}" if g else ""
            equations.append(f'{x}{g} = "{flow}{older} - ageing*{x}{g}"')
            initial.append(f"{x}{g} = {({'S': 1, 'I': 0.01}).get(x, 0)}")
    infected = [f"{x}{g}" for g in range(groups) for x in "EIQ"]
    values = "beta=1 mixing=0.1 sigma=0.5 gamma=0.2 delta=0.1 omega=0.05 ageing=0.02".split()  # noqa: SIM905
    tables = ["[equations]", *equations, "[parameters]", *values, "[initial]", *initial]
    return "\n".join([f"infected = {infected}", *tables])


def main():
    groups = 2 if is_quick(__doc__) else 10
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large.toml")
        large.write_text(age_groups(groups))
        environment = os.environ | {"EPISWEEP_CACHE_DIR": str(Path(folder, "cache"))}
        print(f"\n{'whole process, seconds':<44}{'first run':>10}{'cached':>8}")
        for what, model in {
            "siqs, with the solver that all models share": "siqs",
            "sirs, a further model": "sirs",
            f"{5 * groups} compartments": str(large),
        }.items():
            command = [sys.executable, "-m", "episweep", "run", model, "--vary", "beta=1:2:8"]
            run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
            first, again = best_times([run, run], 1)
            print(f"{what:<44}{first:>10.1f}{again:>8.1f}")


if __name__ == "__main__":
    main()
