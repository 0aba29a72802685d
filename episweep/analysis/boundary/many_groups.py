"""Lines through a model with too many groups for its equilibria to be followed."""

import threading
from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.model.indexed.system import IndexedSystem, running_system
from episweep.model.language.definition import Model
from episweep.model.structure.assembly import MOST_WRITTEN_ENTRIES, system_of, written_size
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of

# Beyond this many terms, the algebra of the branches takes minutes.
_MOST_TERMS = 20_000


def searched_system(model: Model, strain: str | None = None) -> System:
    """The equations written out, or else indexed, which shows the invasion alone."""
    system = running_system(model)
    if isinstance(system, IndexedSystem) and strain is None:
        timing = timing_of(system.outline)
        is_still = not timing.depends_on_time or (
            timing.period is None and is_outbreak(system.outline)
        )
        is_large = len(system.rates) > MOST_WRITTEN_ENTRIES or written_size(model) > _MOST_TERMS
        if is_still and is_large:
            return system
    return system_of(model)


@dataclass
class SeedLines:
    """As `Lines`, but knowing only how fast a seed grows."""

    system: IndexedSystem
    values: Values
    count: int
    along: Along
    cancel: threading.Event | None = None
    remarks: set[str] = field(default_factory=set)

    def growth(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        at = select(self.values, line) | {self.along.name: value}
        reproduction = reproduction_of(self.system, at, len(line), self.cancel)
        rate = reproduction.growth()
        self.remarks |= {f"Invasion is not known where {why}." for why in reproduction.reasons}
        return rate
