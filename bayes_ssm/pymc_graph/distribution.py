"""A PyMC distribution for users with their own matrices."""

import dataclasses

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.kernels.gaussian import entries
from bayes_ssm.kernels.gaussian.assemble import Link, assemble
from bayes_ssm.kernels.gaussian.terms import terms
from bayes_ssm.kernels.native import pack
from bayes_ssm.parameters.foreign import is_symbolic
from bayes_ssm.pymc_graph.data import spread
from bayes_ssm.pymc_graph.ops import Terms, shared_record
from bayes_ssm.pymc_graph.series import add_series
from bayes_ssm.stats.system import RANKS, System, is_correlated, kernel_form, stack, starts


def _holds_variable(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_variable, value))
    return is_symbolic(value)


def LinearGaussian(
    name: str,
    system: System,
    *,
    observed: ArrayLike | None = None,
    steps: int | None = None,
    **options: object,
) -> TensorVariable:
    """Register a series that follows `system`, whose matrices may be PyMC variables.

    `observed` has shape (n,) or (n, p), with NaN for missing cells. Without it, give `steps`: the
    series can then be drawn, with its diffuse states starting at a1. If T holds variables, say
    which states are diffuse with `System(diffuse=...)`. Other options, such as `dims`, are PyMC's.
    """
    if (observed is None) == (steps is None):
        raise ValueError("Give either the observed series, or the number of steps to draw.")
    y = None if observed is None else np.array(observed, dtype=float)
    if y is not None and (y.ndim not in (1, 2) or np.isinf(y).any()):
        raise ValueError("observed should have shape (n,) or (n, p), with NaN for gaps and no inf.")
    n = len(y) if y is not None else int(steps or 0)
    symbolic = {
        key: pt.stacklists(value) if isinstance(value, list | tuple) else value
        for key in RANKS
        if _holds_variable(value := getattr(system, key))
    }
    if "T" in symbolic and system.diffuse is None and system.P1 is None:
        raise ValueError(
            "T holds variables, so its roots are unknown. Say which states have no stationary "
            "law with System(diffuse=...), which may be False for none."
        )
    # Zeros stand in for the variables while shapes and starts are checked.
    blanks = {key: np.zeros(x.shape.eval(mode="FAST_COMPILE")) for key, x in symbolic.items()}
    if "a1" in blanks:
        blanks["a1"] += 1
    numeric = dataclasses.replace(system, **blanks)
    given = stack(numeric, n)
    diffuse, stationary = starts(numeric, given["T"][0])
    p = given["Z"].shape[1]
    shape = y.shape if y is not None else (n, p) if p > 1 else (n,)
    if int(np.prod(shape)) != n * p:
        raise ValueError(f"observed has shape {shape}, but Z has {p} rows.")

    in_state = p > 1 and ("H" in symbolic or is_correlated(given["H"]))
    known = kernel_form(given, in_state)
    # A cell is a parameter if a NaN in the variables would reach it.
    reached = kernel_form(given | {key: given[key] + np.nan for key in symbolic}, in_state)
    tensors = {key: pt.as_tensor(matrix) for key, matrix in given.items()}
    for key, variable in symbolic.items():
        tensors[key] = pt.specify_shape(variable.reshape(given[key].shape), given[key].shape)
    links, pieces, count = [], [pt.zeros(0)], 0
    for key, tensor in kernel_form(tensors, in_state, pt).items():
        cells = np.nonzero(np.isnan(reached[key]))
        if size := len(cells[0]):
            known[key] = np.where(np.isnan(reached[key]), 0.0, known[key])
            links.append(Link(key, cells[0], cells[1], cells[2], count + np.arange(size), 1.0))
            pieces.append(tensor[cells])
            count += size
    template = assemble(known, diffuse, stationary, Recorder(count).tape(), links)
    packed, shared = pack(template), shared_record(template, f"{name}_template")

    def draw(thetas: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states, series = (
            np.zeros((len(thetas), n, template.layout.width)),
            np.zeros((len(thetas), n, p)),
        )
        if not entries.forward_draws(packed, np.zeros((0, 1)), thetas, states, series, rng):
            raise ValueError("A draw of T has no stationary law. Bound its prior, or give P1.")
        return series

    def logp(value: TensorVariable, theta: TensorVariable) -> TensorVariable:
        return Terms(terms)(shared, sizes, theta, value.reshape((n, p)))[0]

    sizes = [1e-3] * count + [1.0 if y is None else spread(y)] * p
    # A constant, because PyMC would make each NaN in an array a parameter.
    options["observed"] = None if y is None else pt.constant(y)
    return add_series(name, pt.concatenate(pieces), pt.zeros(shape), logp, draw, **options)
