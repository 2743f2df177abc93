"""Linear control with quadratic costs and Gaussian noise (Whittle 2004)."""
