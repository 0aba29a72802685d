"""The model language: text to a Model, and back."""
