"""A Gaussian `StateSpace` of several series."""
