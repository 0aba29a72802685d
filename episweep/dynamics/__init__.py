"""What becomes of a point of parameter space."""
