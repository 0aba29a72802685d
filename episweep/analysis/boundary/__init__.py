"""Where the dynamics change along one parameter."""
