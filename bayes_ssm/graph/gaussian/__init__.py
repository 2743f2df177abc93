"""The linear Gaussian `StateSpace`."""
