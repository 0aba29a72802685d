"""Text to a checked model, and what follows from its equations."""
