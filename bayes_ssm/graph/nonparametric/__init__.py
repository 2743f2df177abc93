"""Nonparametric regression: curves in columns of X, bound to data."""
