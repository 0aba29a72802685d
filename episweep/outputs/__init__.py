"""What can be kept of a point: each kind of output, with its name and how it is computed."""
