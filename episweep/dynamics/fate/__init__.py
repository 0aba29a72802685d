"""Where one start leads: to rest, to a cycle, or to a failure."""
