"""Structural ARCH: noise or shocks with GARCH variances."""
