"""Samplers for the non-Gaussian `StateSpace`."""
