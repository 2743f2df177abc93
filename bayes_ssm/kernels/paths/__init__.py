"""Paths as missing data, in each parameterisation of Fruehwirth-Schnatter (2004).

These kernels take one series, a transition that does not vary, and independent shocks.
"""
