"""The points of a sweep: an index range to a block of points."""
