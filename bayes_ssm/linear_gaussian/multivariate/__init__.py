"""The same system for several series."""
