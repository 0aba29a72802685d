"""A system of equations to the source of its kernel."""
