"""The model classes, which wire the pieces together."""
