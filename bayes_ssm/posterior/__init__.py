"""A model bound to data: its parameter vector, transforms and log density."""
