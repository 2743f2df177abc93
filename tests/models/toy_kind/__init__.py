"""A whole kind of model in one folder: a random walk that is seen without noise."""
