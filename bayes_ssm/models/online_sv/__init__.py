"""`OnlineSV`: stochastic volatility, learnt as the data arrive."""
