"""Filters that take the observations in turn: approximate Kalman filters, and particle filters."""
