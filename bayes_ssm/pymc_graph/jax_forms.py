"""The Ops under JAX: callbacks to the compiled kernels, with those kernels' own gradients."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from bayes_ssm.kernels.paths.entries import tapped
from bayes_ssm.pymc_graph.ops import Density, KernelOp
from bayes_ssm.pymc_graph.path_ops import Walk, WalkBack

Arrays = Sequence[jax.Array]
Slopes = Sequence[jax.Array | None]


@jax_funcify.register(KernelOp)
def _callback(op: KernelOp, **_: object) -> Callable[..., Arrays]:
    kernel = op.wrap(op.kernel)

    def on_host(*inputs: jax.Array) -> tuple[np.ndarray, ...]:
        return kernel(*map(np.asarray, inputs))

    def run(*inputs: jax.Array) -> Arrays:
        shapes = op.shapes([np.shape(x) for x in inputs])
        like = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        return jax.pure_callback(on_host, like, *inputs, vmap_method="sequential")

    return run


def _with_gradient(
    op: KernelOp, back: Callable[[Arrays, Arrays, Arrays], Slopes]
) -> Callable[..., Arrays]:
    """`back` takes the inputs, the outputs and the cotangents."""
    run = _callback(op)

    def forward(*inputs: jax.Array) -> tuple[Arrays, tuple[Arrays, Arrays]]:
        return (outputs := run(*inputs)), (inputs, outputs)

    function = jax.custom_vjp(run)
    function.defvjp(forward, lambda kept, cotangents: tuple(back(kept[0], kept[1], cotangents)))
    return function


@jax_funcify.register(Density)
def _density(op: Density, **_: object) -> Callable[..., Arrays]:
    def back(inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> Slopes:
        weights = jnp.ravel(cotangents[0])
        is_sum = (weights == weights[0]).all()
        for each in cotangents[1:]:  # second derivatives are PyTensor's to take
            is_sum &= (each == 0).all()
        weight = jnp.where(is_sum, weights[0], jnp.nan)
        return [*[None] * op.known, *(weight * slope for slope in outputs[1:])]

    return _with_gradient(op, back)


@jax_funcify.register(Walk)
def _walk(op: Walk, **_: object) -> Callable[..., Arrays]:
    back = _callback(WalkBack(tapped))
    return _with_gradient(op, lambda x, _, weights: [None, None, *back(*x[:4], *weights), None])
