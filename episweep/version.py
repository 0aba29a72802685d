"""The version of episweep."""

__version__ = "0.1.0"
