"""Gibbs and NUTS with the curves among the unknowns."""

import numpy as np
import xarray as xr

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.nuts import run_nutpie
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.nonparametric import gibbs
from bayes_ssm.kernels.nonparametric.conditional import CENTRED, MARGINAL, NONCENTRED, Sweep
from bayes_ssm.models.nonparametric.noise import censoring
from bayes_ssm.models.nonparametric.problem import CurveProblem

GIBBS_FORMS = {
    "marginal": [MARGINAL],
    "centred": [CENTRED],
    "noncentred": [NONCENTRED],
    "random": [CENTRED, NONCENTRED],
    "interweave": [CENTRED, NONCENTRED],
}
NUTS_FORMS = ("centred", "noncentred", "centred_disturbance", "disturbance")
KEPT_NUMBERS = 4_000_000  # 32 MB of curves


def curve_groups(kept: np.ndarray, states: np.ndarray) -> dict[str, xr.Dataset]:
    """The group that holds the states at the draws `kept`, if there are any."""
    dims = "chain", "kept", "curve", "rank", "state"
    return {"curves": xr.Dataset({"states": (dims, states)}, {"kept": kept})} if len(kept) else {}


def kept_draws(problem: CurveProblem, chains: int, draws: int) -> np.ndarray:
    """The draws whose curves are stored: none, where they can be drawn again exactly."""
    each = max(KEPT_NUMBERS // (len(problem.axes) * len(problem.y) * problem.m), 100) // chains
    count = 0 if problem.is_conjugate else min(draws, max(each, 1))
    return np.linspace(0, draws - 1, count).round().astype(int)


def _free(problem: CurveProblem) -> np.ndarray:
    """Which of the etas, sigma and nu are sampled."""
    noise = [key in problem.noise and not problem.noise[key].is_fixed for key in ("sigma", "nu")]
    return np.array([not problem.eta.is_fixed] * len(problem.axes) + noise)


def sweep_for(problem: CurveProblem, form: str) -> Sweep:
    axes, free = problem.axes, np.flatnonzero(_free(problem))
    priors = [prior for p in problem.space.free if p.keyword != "beta" for prior in p.priors]
    recorder, bounds = Recorder(len(axes) + 2), np.zeros((len(axes) + 2, 2))
    bounds[free] = np.reshape([prior.support for prior in priors], (-1, 2))
    density = sum(prior.logpdf(recorder.inputs[i]) for i, prior in zip(free, priors, strict=True))
    masses, root = np.array([axis.curve.masses for axis in axes]), axes[0].curve.root
    return Sweep(
        np.array([axis.curve.gaps for axis in axes]),
        masses,
        root,
        axes[0].continuous,
        (masses > 0).sum(axis=1) * root.shape[1],
        np.array([axis.rows for axis in axes]),
        np.array([axis.positions for axis in axes]),
        np.array([axis.basis[1] @ axis.basis[0].T for axis in axes]),
        problem.linear,
        problem.dummies,
        recorder.tape([density]),
        bounds,
        *censoring(problem.model.family, problem.y),
        isinstance(problem.model.family, StudentT),
        np.array(GIBBS_FORMS[form]),
        form == "random",
    )


class Gibbs:
    """One chain. It stores its states in `kept`, at the `slots` of the draws after tuning."""

    def __init__(
        self,
        sweep: Sweep,
        values: np.ndarray,
        slots: np.ndarray,
        kept: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        curves, m, n = sweep.projectors.shape
        self.packed, self.values, self.slots, self.kept, self.rng = (
            pack(sweep),
            values,
            slots,
            kept,
            rng,
        )
        self.beta, self.states = np.zeros(sweep.linear.shape[1]), np.zeros((curves * n, m))
        self.residuals, self.weights = sweep.y + 0.8 * values[curves] * sweep.sides, np.ones(n)
        self.widths = np.ones((5, curves + 2))

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        slots = np.full(len(out), -1)
        if not tuning:
            slots, self.slots = self.slots[: len(out)], self.slots[len(out) :]
        state = self.values, self.beta, self.states, self.residuals, self.weights
        tuned = self.widths, 0.05 * tuning
        return gibbs.sweeps(self.packed, *state, *tuned, out, slots, self.kept, self.rng)

    def learn(self, draws: np.ndarray) -> None:
        """The slices adapt as they go."""


def _start(problem: CurveProblem, sweep: Sweep, rng: np.random.Generator) -> np.ndarray:
    """Scattered, and on the rough side, from which the centred form escapes the faster."""
    guess, free = problem.values(problem.space.guess()[None]), _free(problem)
    values = np.r_[guess.eta[0], guess.sigma, guess.nu]
    reach = np.r_[np.full(len(problem.axes), 2.0 * problem.m), 0.5, 0.5]
    values[free] *= np.exp(reach * rng.uniform(-0.5, 1, len(values)))[free]
    low, high = sweep.bounds.T
    outside = free & ~((low < values) & (values < high))
    inner = np.minimum(high, np.maximum(2 * low, values))
    values[outside] = (low + (inner - low) * rng.uniform(0.2, 0.8, len(values)))[outside]
    return values


def sample_gibbs(problem: CurveProblem, method: Method, request: Request) -> Chains:
    sweep = sweep_for(problem, str(method.parameterisation))
    (curves, m, n), kept = (
        sweep.projectors.shape,
        kept_draws(problem, request.chains, request.draws),
    )
    slots, states = np.full(request.draws, -1), np.zeros((request.chains, len(kept), curves * n, m))
    slots[kept] = np.arange(len(kept))
    made: list[Gibbs] = []

    def new_chain(rng: np.random.Generator) -> Gibbs:
        made.append(Gibbs(sweep, _start(problem, sweep, rng), slots, states[len(made)], rng))
        return made[-1]

    wanted = np.r_[_free(problem), np.ones(problem.linear.shape[1], bool)]
    run = run_chains(new_chain, len(wanted), request)
    if run.thetas.shape[:2] != (request.chains, request.draws):  # so those that got far enough
        chains, length, _ = run.thetas.shape
        states = states[np.sort(np.argsort([len(c.slots) for c in made], kind="stable")[:chains])]
        kept = kept[kept < length]
    states = states[:, : len(kept)].reshape(len(states), len(kept), curves, n, m)
    return Chains(run.thetas[:, :, wanted], {}, run.seconds, run.notes, curve_groups(kept, states))


def sample_graph(problem: CurveProblem, method: Method, request: Request) -> Chains:
    """NUTS on the graph that `build` gives, which has to be compiled."""
    from bayes_ssm.models.nonparametric.graph import compiled_graph

    curves = [] if problem.is_conjugate else [f"{name}_states" for name in problem.term_names()]
    names = [parameter.name for parameter in problem.space.free]
    compiled = compiled_graph(problem, str(method.parameterisation), [*names, *curves])
    trace, seconds = run_nutpie(compiled, request, method.target_accept or 0.9, save_warmup=False)
    diverging = trace.sample_stats["diverging"].values
    chains, draws = diverging.shape
    parts = [trace.posterior[name].values.reshape(chains, draws, -1) for name in names]
    thetas = np.concatenate([np.zeros((chains, draws, 0)), *parts], axis=2)
    if draws < request.draws or not np.isfinite(thetas).all():
        raise KeyboardInterrupt
    kept = kept_draws(problem, chains, draws)
    states = [trace.posterior[name].values[:, kept] for name in curves]
    groups = curve_groups(kept, np.stack(states, axis=2)) if states else {}
    return Chains(thetas, {"diverging": diverging}, seconds, [], groups)
