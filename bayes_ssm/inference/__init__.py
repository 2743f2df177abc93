"""Samplers and optimisers that know no kind of model."""
