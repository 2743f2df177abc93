"""NUTS by nutpie, on a compiled log density. Chains are threads, and never enter Python."""

import dataclasses
import functools
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ssm.inference.chains import (
    INTERRUPTED,
    Chains,
    Request,
    after_interruption,
    in_time,
    threads,
)
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.kernels import log_density as kernels
from bayes_ssm.kernels.jit import c_entry
from bayes_ssm.posterior.log_density import LogDensity

# ArviZ's names for nutpie's statistics.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


@functools.cache
def keeper() -> object:
    return c_entry(kernels.keep_first, kernels.KEEP_SIGNATURE)


def _for_nutpie(log_density: LogDensity, kept: int, start: Callable[[int], np.ndarray]) -> object:
    """The object that `nutpie.compile_pymc_model` would have made, had it compiled our kernel."""
    from nutpie.compile_pymc import CompiledPyMCModel

    fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    known = {
        "compiled_logp_func": log_density.function,
        "compiled_expand_func": keeper(),
        "initial_point_func": start,
        "user_data": log_density.data,
        "n_expanded": kept,
        "shape_info": (["x"], [slice(0, kept)], [(kept,)]),
        "_n_dim": log_density.size,
    }
    return CompiledPyMCModel(**fields | known)


def run_nutpie(
    model: object,
    request: Request,
    target_accept: float,
    limit: float | None = None,
    **options: object,
) -> tuple[Any, float]:
    """nutpie's trace, which stops short after `limit` seconds, and the seconds that it took."""
    import nutpie

    # nutpie 0.16.8 cannot report its progress, so it draws its own bar.
    reports = "progress_callback" in inspect.signature(nutpie.sample).parameters
    total = request.chains * (request.tune + request.draws)
    with progress_bar(total, "Sampling", request.progress and reports) as show:
        began = time.perf_counter()

        def report(chains: Any) -> None:
            show(count := sum(chain.finished_draws for chain in chains))
            # Tuning starts with its longest trajectories, so the first draws would mislead.
            if (spent := time.perf_counter() - began) > 2 and count > total / 20:
                request.expect(spent * total / count)

        if request.progress and reports:
            options["progress_callback"] = report
        running = nutpie.sample(
            model,
            draws=request.draws,
            tune=request.tune,
            chains=request.chains,
            cores=threads(request),
            blocking=False,
            seed=int(np.random.default_rng(request.seed).integers(2**63)),
            progress_bar=request.progress and not reports,
            target_accept=target_accept,
            **options,
        )
        try:
            trace = running.wait(timeout=limit)
        except (KeyboardInterrupt, TimeoutError):
            trace = running.abort()
        except BaseException:
            running.cancel()
            raise
        return trace, time.perf_counter() - began


def sample(
    log_density: LogDensity,
    kept: int,
    start: Callable[[np.random.Generator], np.ndarray],
    request: Request,
    target_accept: float,
    low_rank: bool = False,
) -> Chains:
    """Draws of the first `kept` coordinates. `low_rank` learns their correlations."""
    import nutpie
    import pyarrow

    model = _for_nutpie(log_density, kept, lambda seed: start(np.random.default_rng(seed)))
    options: dict[str, object] = {}
    if low_rank:  # the keyword changed within nutpie 0.16
        is_new = "adaptation" in inspect.signature(nutpie.sample).parameters
        options = {"adaptation": "low_rank"} if is_new else {"low_rank_modified_mass_matrix": True}
    trace, seconds = run_nutpie(
        model, request, target_accept, request.seconds, return_raw_trace=True, **options
    )
    draws, stats = trace.get_arrow_trace()
    lengths = [batch.num_rows - request.tune for batch in draws]
    chains, length = list(range(len(draws))), request.draws
    complete = lengths == [request.draws] * request.chains
    if not complete and seconds >= (request.seconds or math.inf):
        length, complete = in_time([batch.num_rows for batch in draws], request), True
    if not complete:
        chains, length = after_interruption(lengths or [0])

    def column(batches: Any, name: str) -> list[Any]:
        return [pyarrow.array(batches[i].column(name)).slice(request.tune, length) for i in chains]

    x = np.array([each.flatten().to_numpy() for each in column(draws, "x")])
    found = {
        ours: np.array([each.to_numpy(zero_copy_only=False) for each in column(stats, theirs)])
        for ours, theirs in _STATS.items()
    }
    return Chains(x.reshape(-1, length, kept), found, seconds, [] if complete else [INTERRUPTED])
