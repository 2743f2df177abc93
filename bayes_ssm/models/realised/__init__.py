"""`RealisedVariance`: a noisy measure of summed Ornstein-Uhlenbeck processes."""
