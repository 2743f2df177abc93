"""Bayesian time series."""
