"""A model's equations as SymPy expressions, and algebra on them."""
