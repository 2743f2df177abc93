"""Quick draws of the PyMC model in context."""

import pymc as pm


def sample():
    """A few true draws of the graph, which need not have converged."""
    step = pm.NUTS(max_treedepth=2, early_max_treedepth=2, step_scale=0.01)
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
    return pm.sample(6, tune=0, chains=2, cores=1, step=step, **options)
