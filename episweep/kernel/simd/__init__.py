"""The vector type that holds one point in each lane, and its machine code."""
