"""The non-Gaussian `StateSpace`: other families, Student-t shocks and stochastic volatility."""
