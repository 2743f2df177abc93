"""Structural ARCH: a `StateSpace` whose noise or shocks have GARCH variances."""
