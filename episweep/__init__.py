"""Explore the parameter space of epidemic ODE models.

The names in `__all__` are the whole public interface; every subpackage is private.
"""

import importlib
from typing import TYPE_CHECKING

from episweep.errors import EpisweepWarning, InputError
from episweep.version import __version__

if TYPE_CHECKING:
    from episweep.api.boundary import boundary
    from episweep.api.check import check
    from episweep.api.convert import convert
    from episweep.api.export import export
    from episweep.api.info import info
    from episweep.api.load_model import load_model
    from episweep.api.models import models
    from episweep.api.open_cube import open_cube
    from episweep.api.plot import plot
    from episweep.api.sensitivity import sensitivity
    from episweep.api.show import show
    from episweep.api.simulate import simulate
    from episweep.api.sweep import sweep
    from episweep.model.language.definition import Model

__all__ = [
    "EpisweepWarning",
    "InputError",
    "Model",
    "__version__",
    "boundary",
    "check",
    "convert",
    "export",
    "info",
    "load_model",
    "models",
    "open_cube",
    "plot",
    "sensitivity",
    "show",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> object:
    # Loaded on first use: the libraries behind them take seconds to import.
    if name not in __all__:
        raise AttributeError(f"module 'episweep' has no attribute {name!r}")
    module = "model.language.definition" if name == "Model" else f"api.{name}"
    return getattr(importlib.import_module(f"episweep.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
