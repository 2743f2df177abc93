"""What a nonparametric regression returns."""
