"""Claims about a model, held against the points of a cube."""
