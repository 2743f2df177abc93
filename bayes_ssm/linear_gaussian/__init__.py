"""The linear Gaussian system that several kinds of model stand on."""
