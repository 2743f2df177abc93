"""Realised variance as a noisy measure of summed Ornstein-Uhlenbeck processes."""
