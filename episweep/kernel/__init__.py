"""A system of equations to compiled SIMD solvers. Arrays in, arrays out."""
