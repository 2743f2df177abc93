"""Other families, Student-t shocks and stochastic volatility."""
