"""A layout as the kernels take it. Here the coefficients are in the kernels' order."""

import functools
from collections.abc import Sequence

import numpy as np
from numba.extending import get_cython_function_address as address_of
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.families.normal import Normal
from bayes_ssm.kernels.jit import Ints
from bayes_ssm.kernels.native import opened, pack
from bayes_ssm.kernels.nonparametric.bordered import Shape, Sparse
from bayes_ssm.kernels.nonparametric.joint import Additive, Point, Quadratic, Room, evaluate
from bayes_ssm.models.nonparametric.additive.blocks import Block
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.likelihood import Likelihood
from bayes_ssm.models.nonparametric.additive.smooths import OFF
from bayes_ssm.models.nonparametric.additive.splines import Rows, diagonal
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.prior import Uniform
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import ParameterTransform

_PROBES = 64  # for a block's degrees of freedom
_NONE = np.zeros((0, 3), np.int64)


def _sorted(rows: Rows) -> Sparse:
    rows.sort_indices()
    return Sparse(rows.indptr, rows.indices, rows.data)


class System:
    """u is the unconstrained `hyper`, and then the switches. `order` lists the layout's places."""

    def __init__(self, layout: Layout, likelihood: Likelihood) -> None:
        self.layout, self.design, self.likelihood = layout, layout.design, likelihood
        design = self.design
        is_normal = type(design.specification.family) is Normal
        self.is_exact = is_normal and not (layout.scales or layout.monotone)
        labels = tuple(range(design.switches))
        off = (
            [Parameter(OFF, OFF, None, Uniform(0, 1), 0.0, dim=OFF, labels=labels)]
            if labels
            else []
        )
        self.transform = ParameterTransform(Space([*design.hyper.parameters, *off]), held={OFF})
        self.size = self.transform.space.size
        recorder, (*theta, constant) = Recorder.after(self.transform.tape)
        values = design.completed(design.hyper.values(theta), theta[design.hyper.size :])
        shocks, factors, volume = self._prior(values)
        gain: Scalar = 1 / values["noise_sigma"] ** 2 if design.specification.has_sigma else 1.0
        if self.is_exact:
            volume += len(design.y) / 2 * np.log(gain)
        tape = recorder.tape([*theta, *factors, gain, constant + volume])
        self.order, shape = self._arrange(shocks[0])
        self.rank = np.argsort(self.order)
        entries, sources = (_sorted(each[:, self.order]) for each in shocks)
        rises, spans = np.zeros(layout.size), []
        for block in layout.monotone:
            places = self.rank[layout.places[block]]
            rises[places] = block.rises
            spans.append((places[0], places[-1] + 1))
        programs = [0, 0]
        by_row = Rows((0, layout.size))
        if not self.is_exact:
            programs = [likelihood.program(kind).address for kind in ("total", "scores")]
            by_row = Rows(sparse.vstack(layout.matrices, format="csr"))
            by_row = by_row[np.arange(by_row.shape[0]).reshape(likelihood.count, -1).T.ravel()]
        self.record = Additive(
            shape,
            tape,
            entries,
            sources.values.astype(np.int64) + self.size - 1,
            _sorted(by_row[:, self.order]),
            layout.split,
            np.reshape(spans, (-1, 2)),
            rises,
            *programs,
        )
        self.packed = pack(self.record)
        self.record = opened(self.packed, Additive)

    def _prior(self, values: Values) -> tuple[tuple[Rows, Rows], list[Scalar], Scalar]:
        """D, a like matrix that counts from one to each entry's factor, those, and the volume."""
        factors, volume, entries, sources = list[Scalar](), list[Scalar](), [], []
        self.shock_rows: dict[Block, range] = {}
        done = 0
        for block in self.layout.blocks:
            parts, log_volume = block.prior(values)
            entries.append(Rows(sum(rows for rows, _ in parts)))
            sources.append(
                sum((x != 0) * (len(factors) + k + 1.0) for k, (x, _) in enumerate(parts))
            )
            entries[-1].eliminate_zeros()
            factors += [factor for _, factor in parts]
            volume.append(log_volume)
            self.shock_rows[block] = range(done, done := done + entries[-1].shape[0])
        first, second = (Rows(sparse.block_diag(each, format="csr")) for each in (entries, sources))
        return (first, second), factors, sum(volume)

    def _arrange(self, shocks: Rows) -> tuple[np.ndarray, Shape]:
        """Put first, within a band, the term for which that saves the most."""
        layout, best = self.layout, (np.arange(0), 1)
        terms: dict[str, list[np.ndarray]] = {}
        for block in layout.curves + layout.effects:
            terms.setdefault(block.name, []).append(block.banded + layout.places[block].start)

        def cost(head: int, width: int) -> float:
            tail = layout.size - head
            return head * (4 * width * (width + tail) + tail**2 / 2) + tail**3 / 3

        for places in sorted(map(np.concatenate, terms.values()), key=len)[-2:]:
            if len(places):
                rows = abs(Rows(sparse.vstack([shocks[:, places], layout.matrices[0][:, places]])))
                meets = Rows(rows.T @ rows)
                for order in (np.arange(len(places)), reverse_cuthill_mckee(meets, True)):
                    i, j = meets[order][:, order].nonzero()
                    if cost(len(places), width := (j - i).max() + 1) < cost(len(best[0]), best[1]):
                        best = places[order], int(width)
        head, width = best
        order = np.r_[head, np.setdiff1d(np.arange(layout.size), head)]
        syrk = address_of("scipy.linalg.cython_blas", "dsyrk")
        potrf = address_of("scipy.linalg.cython_lapack", "dpotrf")
        return order, Shape(len(head), width, layout.size - len(head), syrk, potrf)

    def _cells(self, matrix: Rows) -> np.ndarray:
        head, width, tail = self.record.shape[:3]
        upper = sparse.triu(matrix[self.order][:, self.order], format="coo")
        (i, j), stride = np.array(upper.coords, dtype=np.int64), width + tail
        places = i * stride + np.where(j < head, j - i, width + j - head)
        cells = np.zeros(head * stride + tail**2)
        cells[np.where(i < head, places, head * stride + (i - head) * tail + j - head)] = upper.data
        return cells

    def _slopes(self, u: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's gradient, and each row's weights, both over the gain."""
        design, layout, theta = self.design, self.layout, self.transform.constrain(u)
        predictors = layout.predictors(beta)
        scores = self.likelihood.by_row("scores", theta, predictors)
        sigma = design.hyper.values(theta)["noise_sigma"] if design.specification.has_sigma else 1.0
        weights = np.full(scores.shape, 2.0)
        if design.is_location_scale:  # the expected information, since the observed may be negative
            weights[:, 0] = np.exp(-2 * predictors[:, 1:].sum(axis=1))
            if type(design.specification.family) is not Normal:
                weights[:, 0] *= np.mean(scores[:, 0] ** 2 / weights[:, 0]) * sigma**2
                weights[:, 1:] = np.mean(scores[:, -1] ** 2)
        else:
            curvature = self.likelihood.by_row("curvature", theta, predictors)[:, 0]
            weights[:, 0] = np.maximum(curvature, 0.0) * sigma**2
        scores[:, 0] *= sigma**2
        gradient = np.sum([x @ rows for rows, x in zip(layout.matrices, scores.T, strict=True)], 0)
        return gradient @ layout.jacobian(beta) if layout.monotone else gradient, weights

    def _gram(self, weights: np.ndarray) -> Rows:
        pairs = zip(self.layout.matrices, weights.T, strict=True)
        return Rows(sum(rows.T @ (diagonal(w) @ rows) for rows, w in pairs))

    @functools.cached_property
    def _plain_gram(self) -> Rows:
        return self._gram(np.ones((len(self.design.y), 1)))

    def quadratic(self, us: Sequence[np.ndarray], betas: Sequence[np.ndarray]) -> Ints:
        """The quadratic that best fits the log likelihood over these draws."""
        layout, design, natural = self.layout, self.design, np.array(betas)[:, self.rank]
        u, centre, family = np.mean(us, axis=0), natural.mean(axis=0), design.noise.size
        drift, height = np.zeros((family, layout.size)), 0.0
        if self.is_exact:
            left = design.y - design.offset - design.centre - layout.predictors(centre)[:, 0]
            score, height, curvature = left @ layout.matrices[0], -left @ left / 2, self._plain_gram
        else:
            score, weights = np.zeros(layout.size), np.zeros((len(design.y), len(layout.matrices)))
            for pair in zip(us, natural, strict=True):
                gradient, each = self._slopes(*pair)
                score, weights = score + gradient / len(us), weights + each / len(us)
            curvature = self._gram(weights)
            if layout.monotone:
                curvature = sum(J.T @ curvature @ J for J in map(layout.jacobian, natural)) / len(
                    us
                )
            for k, step in enumerate(1e-3 * np.eye(family, len(u))):
                ahead, behind = (self._slopes(u + sign * step, centre)[0] for sign in (1, -1))
                drift[k] = (ahead - behind) / 2e-3
        centre, score, pull, drift = (
            x[..., self.order] for x in (centre, score, score + curvature @ centre, drift)
        )
        cells = self._cells(curvature)
        return pack(Quadratic(cells, centre, score, np.array([height]), pull, u[:family], drift))


class Workspace:
    """A point of a system, with the room in which the kernels work on it."""

    def __init__(self, system: System, quadratic: Ints) -> None:
        self.system, self.quadratic, model = system, quadratic, system.record
        size, shocks = system.layout.size, len(model.shocks.starts) - 1
        series = system.likelihood.series[: 0 if system.is_exact else None]
        registers = np.zeros((model.tape.inputs + len(model.tape.code), 4))
        by_row, z = np.zeros(len(model.design.starts) - 1), np.zeros(size)
        room = Room(
            np.ones(shocks), z, registers, series, by_row, np.zeros(shocks), np.array([z, z])
        )
        cells = len(opened(quadratic, Quadratic).curvature)
        sizes = system.size, len(model.tape.outputs) - 1, len(model.factors), cells, size, size, 2
        self.own = pack(room), pack(Point(*map(np.zeros, sizes)))
        self.room, self.point = opened(self.own[0], Room), opened(self.own[1], Point)

    @property
    def packed(self) -> tuple[Ints, Ints, Ints, Ints]:
        return self.system.packed, self.quadratic, *self.own

    def move(self, u: np.ndarray, z: np.ndarray | float = 0.0, share: float = 0.0) -> float:
        """Go to u, and to z plus a share of the z of the present beta. It gives the log density."""
        self.point.u[:], self.room.z[:] = u, z
        return evaluate(self.packed, float(share), _NONE)

    def freedom(self, u: np.ndarray) -> dict[Block, float]:
        """Each block's effective degrees of freedom: its size, less the leverage of its prior."""
        probes = {
            block: [(start, rows.stop, _PROBES) for start in rows[:_PROBES]]
            for block, rows in self.system.shock_rows.items()
        }
        self.point.u[:], self.room.z[:] = u, 0.0
        evaluate(self.packed, 0.0, np.array([x for each in probes.values() for x in each]))
        return {
            block: block.size - sum(self.room.shocks[start] for start, _, _ in each)
            for block, each in probes.items()
        }
