"""Explore the parameter space of epidemic ODE models."""
