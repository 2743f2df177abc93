"""A template's matrices at given parameters, as plain NumPy arrays."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_ssm.kernels.gaussian.assemble import unstack
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate

Stacks = Mapping[str, np.ndarray]  # by name, (times, rows, columns), with one time if constant


def each_filled(template: Template, thetas: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
    """The matrices at each row of `thetas`, without the stationary start."""
    m, p, shapes = template.layout.m, template.layout.p, template.layout.shapes
    registers, source = np.unique(template.links[:, 1], return_inverse=True)
    values = np.empty((len(thetas), len(registers)))
    evaluate(pack(template.tape._replace(outputs=registers)), np.array(thetas, order="C"), values)
    sizes = {}
    for name, stack in zip(System._fields, shapes[:, 1], strict=True):
        rows = p if name == "Z" else m if name in ("T", "Q", "P1") else 1
        sizes[name] = (stack // rows, rows, p if name in ("d", "h") else m)
    for row in values:
        linked = np.bincount(
            template.links[:, 0], template.weights * row[source], len(template.base)
        )
        yield unstack(template.base + linked, shapes, sizes)


def filled(template: Template, theta: np.ndarray) -> dict[str, np.ndarray]:
    """The matrices at `theta`. a1 and P1 are the start's, with zeros for the diffuse states."""
    proper = template._replace(layout=template.layout._replace(diffuse=template.layout.diffuse[:0]))
    a1, P1 = Passes(proper, np.zeros((0, template.layout.p)), theta).last()
    return next(each_filled(template, theta[None])) | {"a1": a1[None, None], "P1": P1[None]}


def at(stack: np.ndarray, t: int) -> np.ndarray:
    """The matrix of time t."""
    return stack[t if len(stack) > 1 else 0]
