"""`Nonlinear`: state space models made of the user's own functions."""
