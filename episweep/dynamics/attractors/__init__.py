"""Every attractor of a point, from several starts."""
