"""The general additive model: terms with banded Gaussian priors, and any family."""
