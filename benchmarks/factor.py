"""A dynamic factor model's likelihood with its gradient, against pymc-extras.

Both sides have one AR(1) factor, diagonal noise and a stationary start, and see the same data.
pymc-extras is compiled by Numba, as nutpie compiles it, and its faster filter counts.
"""

import harness

POINTS, SERIES, PHI = 500, 20, 0.7
WIDTHS = (5, 10, 20, 40, 80, 160)


def data(count):
    import numpy as np

    rng, factor = np.random.default_rng(0), np.zeros(POINTS)
    for t in range(1, POINTS):
        factor[t] = PHI * factor[t - 1] + rng.normal()
    loadings = np.r_[1.0, rng.uniform(0.5, 1.5, count - 1)]
    return np.outer(factor, loadings) + rng.normal(size=(POINTS, count)), loadings


def ours(count, repeats):
    import numpy as np

    import bayes_ssm as bs
    from bayes_ssm.inference.laplace import plain
    from bayes_ssm.posterior.transform import ParameterTransform

    (y, loadings), model = data(count), bs.StateSpace(bs.Common(bs.AR(1)))
    problem = model._bind(model._prepare(y, None, "auto"))
    log_density = problem.log_density(plain(ParameterTransform(problem.space, with_prior=False)))
    point = np.zeros(log_density.size)
    params = {"common_phi": PHI, "common_sigma": 1, "common_loading": loadings, "noise_sigma": 1}
    return harness.seconds_a_call(lambda: log_density(point), repeats), model.loglike(y, params)


def theirs(kind, repeats):
    import numpy as np
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc_extras.statespace.models.DFM import BayesianDynamicFactor

    y, loadings = data(SERIES)
    names = [f"y{i}" for i in range(SERIES)]
    system = BayesianDynamicFactor(1, 1, names, filter_type=kind, verbose=False)
    with pm.Model(coords=system.coords) as model:
        phi = pm.Flat("factor_ar", shape=(1, 1))
        pm.Flat("factor_loadings", shape=(SERIES, 1))
        pm.Flat("error_sigma", shape=SERIES)
        pm.Deterministic("x0", pt.zeros(system.k_states))
        pm.Deterministic("P0", pt.eye(system.k_states) / (1 - phi[0, 0] ** 2))
        system.build_statespace_graph(y)
    logp, inputs = model.logp(), model.value_vars
    outputs = pm.pytensorf.rewrite_pregrad(logp)
    function = pm.compile(inputs, [outputs, *pytensor.grad(outputs, inputs)], mode="NUMBA")
    point = np.array([[PHI]]), loadings[:, None], np.ones(SERIES)
    seconds = harness.seconds_a_call(lambda: function(*point), repeats)
    harness.report(seconds=seconds, loglike=float(function(*point)[0]))


if __name__ == "__main__":
    arguments = harness.options(__doc__, peer=True).parse_args()
    if arguments.worker:
        theirs(**arguments.worker)
    else:
        harness.print_machine()
        repeats = 1 if arguments.quick else 5
        peer = harness.peer_python(arguments.peer, "pymc-extras", "nutpie")
        seconds, loglike = ours(SERIES, repeats)
        rows = [["bayes_ssm", f"{loglike:.3f}", 1e3 * seconds, 1.0]]
        for kind in ("standard", "univariate")[: 1 if arguments.quick else 2]:
            run = harness.in_process(__file__, {"kind": kind, "repeats": repeats}, python=peer)
            figures = [f"{run['loglike']:.3f}", 1e3 * run["seconds"], run["seconds"] / seconds]
            rows.append([f"pymc-extras, {kind} filter", *figures])
        header = [f"{SERIES} series of {POINTS}", "log likelihood", "ms", "times ours (target 20)"]
        harness.print_table(header, rows)
        times = {count: ours(count, repeats)[0] for count in WIDTHS}
        rows = [[count, 1e3 * each, 1e6 * each / count] for count, each in times.items()]
        harness.print_table(["series", "ms", "microseconds a series"], rows)
