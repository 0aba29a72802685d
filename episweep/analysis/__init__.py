"""Checks, boundaries and sensitivity."""
