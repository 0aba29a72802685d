"""The solvers that all models share, and the batch that runs them."""
