"""A model to compiled SIMD solvers. Arrays in, arrays out."""
