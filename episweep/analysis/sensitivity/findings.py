"""What a sensitivity study found, as arrays and sentences."""

from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.sensitivity.runs import Runs
from episweep.engine.run import Tally

BY_OUTPUT = ("output", "t")
BY_PARAMETER = ("output", "parameter", "t")


@dataclass
class Findings:
    """Every study has a `t` dimension here: without `times`, its length is one."""

    tally: Tally
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def explain(self, runs: Runs, parameters: list[str], reasons: np.ndarray) -> None:
        """Keep the reason for each index that is NaN, and warn of each reason once."""
        self.variables["reason"] = (BY_PARAMETER, reasons)
        for output, table in zip(runs.outputs, reasons, strict=True):
            # That an initial value is zero, or the same in every run, is no news.
            later = table[:, 1:] if runs.times and runs.times[0] == 0 < runs.times[-1] else table
            for reason in dict.fromkeys(later[later != ""]):
                hit = table == reason
                names = [name for name, row in zip(parameters, hit, strict=True) if row.any()]
                which = "every parameter" if len(names) == len(parameters) > 1 else ", ".join(names)
                self.warnings.append(
                    f"The index of {output} is NaN for {which}{how_often(hit.any(axis=0))}: "
                    f"{reason}."
                )


def how_often(hit: np.ndarray) -> str:
    """The end of a phrase about something that holds at some of the times."""
    return f" at {hit.sum()} of {len(hit)} times" if len(hit) > 1 else ""
