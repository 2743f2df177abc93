"""The posterior of a VAR that is seen without noise, on the matrices that its prior is stated on.

The recursion that makes its coefficients also predicts the first p values, so no filter is needed.
The means are integrated out, and a few missing values are sampled.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.autodiff.squares import MatrixRecorder, Square
from bayes_ssm.components.multivariate.stationary import Stationary, by_lag, orders, sinh
from bayes_ssm.data.observations import Observations
from bayes_ssm.kernels import matrix_tape
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.linear_gaussian.collapsed import normal_priors
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.prior import Normal
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.space import Space

MOST_MISSING = 100
FLAT = 1e12  # a missing value's prior, in its series' sds: it changes no digit


class Partials(Stationary):
    """It stops at the matrices that `orders` takes."""

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        return sinh(stated)


class Rows(NamedTuple):
    """At most k rows of the regression of one order."""

    lags: np.ndarray  # (rows, order + 1, k): y and its lags
    ones: np.ndarray  # (rows,): the constant regressor


class Recorded(NamedTuple):
    recorder: MatrixRecorder
    phis: list[Square]
    mean: tuple[Square, Square] | None  # R and a column b, for the law R'(b + N(0, I))


def _regression(y: np.ndarray, known: np.ndarray, p: int) -> Iterator[Rows]:
    """Rows with the cross products of those after the first p. `known` marks whole times."""
    (n, k), times = y.shape, np.arange(p, len(y))[:, None] - np.arange(p + 1)
    whole = known[times].all(axis=1)
    table = np.column_stack([np.ones(n - p), y[times].reshape(n - p, k * (p + 1))])
    root = np.linalg.qr(table[whole].astype(float), mode="r")
    for rows in (root[1:], np.vstack([root[:1], table[~whole]])):
        for part in np.split(rows, range(k, len(rows), k)):
            yield Rows(part[:, 1:].reshape(len(part), p + 1, k), part[:, 0].astype(float))


class PartialsProblem:
    """`means` has a parameter for each series, or none. Those that are free have normal priors."""

    def __init__(
        self,
        whole: Space,
        data: Observations,
        y: np.ndarray,
        phi: Parameter,
        means: list[Parameter],
    ) -> None:
        assert isinstance(phi.through, Stationary)
        self.whole, self.data, self._phi, self._through = whole, data, phi, phi.through
        self._means = [p for p in means if not p.is_fixed]
        self._centre = np.nanmean(y, axis=0) if self._means else np.zeros(y.shape[1])
        self._centre += [p.fixed_values[0] for p in means if p.is_fixed] or 0.0
        self._y = y - self._centre
        stated = dataclasses.replace(phi, through=Partials(**vars(phi.through)))
        kept = [stated if p is phi else p for p in whole.parameters if p.keyword != "mean"]
        self.space = Space([*kept, *self._missing()])

    def _missing(self) -> Iterator[Parameter]:
        steps = np.arange(len(self._y))
        for t, i in np.argwhere(np.isnan(self._y)).tolist():
            seen = np.isfinite(column := self._y[:, i])
            guess, size = np.interp(t, steps[seen], column[seen]), column[seen].std() or 1.0
            flat = Normal(float(guess), FLAT * float(size))
            yield Parameter(f"y[{t}, {i}]", "y", None, flat, flat.mu, scale=float(size))

    def _record(self, theta: Sequence[Scalar]) -> Recorded:
        """The log likelihood, less its constant."""
        (n, k), values, y = self._y.shape, self.space.values(theta), self._y.astype(object)
        gaps, recorder = np.isnan(self._y), MatrixRecorder(k)
        for t, i in np.argwhere(gaps).tolist():
            y[t, i] = values[f"y[{t}, {i}]"]
        stated = map(recorder.matrix, by_lag(values[self._phi.name], k))
        predictors = list(orders(stated, recorder.matrix(np.eye(k))))
        p, (last, last_root) = len(predictors) - 1, predictors[-1]
        scale = recorder.matrix(self._through.root(values)) @ last_root.inverse_of_lower()
        undo = scale.inverse_of_lower()
        recorder.add_log_determinant(-n, scale)
        pulls = list(self._prior_pull(recorder))
        for order, (ahead, root) in enumerate(predictors):
            recorder.add_log_determinant(-1 if order < p else p - n, root)
            whiten = root.inverse_of_lower()
            now, past = whiten @ undo, [whiten @ phi @ undo for phi in ahead]
            shift = functools.reduce(Square.__sub__, past, now) if self._means else now
            first = [Rows(y[None, order::-1], np.ones(1))]
            for lags, ones in first if order < p else _regression(y, ~gaps.any(axis=1), p):
                errors = now @ recorder.matrix(lags[:, 0].T)
                for lag, weights in enumerate(past, 1):
                    if (lags[:, lag] != 0).any():
                        errors = errors - weights @ recorder.matrix(lags[:, lag].T)
                recorder.add_squares(-0.5, errors)
                if self._means and (size := np.linalg.norm(ones)):
                    summed = errors @ recorder.matrix(ones[:, None] / size)
                    pulls.append((shift @ recorder.matrix(size * np.eye(k)), summed))
        phis = [scale @ phi @ undo for phi in last]
        return Recorded(recorder, phis, _integrated(recorder, pulls) if pulls else None)

    def _prior_pull(self, recorder: MatrixRecorder) -> Iterator[tuple[Square, Square]]:
        if self._means:
            mu, sigma = np.transpose(
                [(x.mu, x.sigma) for p in self._means for x in normal_priors(p)]
            )
            errors = recorder.matrix(((mu - self._centre) / sigma)[:, None])
            recorder.add_squares(-0.5, errors)
            yield recorder.matrix(np.diag(1 / sigma)), errors

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        scalars, (*theta, prior) = Recorder.after(coordinates.prior)
        recorder = self._record(theta).recorder
        constant = self._y.size * LOG_ROOT_2PI
        constant += sum(math.log(x.sigma) for p in self._means for x in normal_priors(p))
        tape = scalars.tape([*recorder.inputs, prior - constant])
        record = matrix_tape.Posterior(coordinates._replace(prior=tape), recorder.tape())
        return LogDensity(matrix_tape.density, record, self.space.size)

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def completed(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws (chain, draw, parameter) of the whole model, with its coefficients and means."""
        flat, scalars = np.concatenate(thetas), Recorder(self.space.size)
        recorder, phis, mean = self._record(scalars.inputs)
        inputs, k = np.empty((len(flat), len(recorder.inputs))), recorder.k
        evaluate(pack(scalars.tape(recorder.inputs)), np.ascontiguousarray(flat), inputs)
        wanted = np.array([each.register for each in (*phis, *(mean or ()))])
        found = np.empty((len(flat), len(wanted), k * k))
        matrix_tape.read_registers(pack(recorder.tape()), inputs, wanted, found)
        named = self.space.split(flat) | {self._phi.title: found[:, : len(phis)]}
        if mean:
            R, b = found[:, -2].reshape(-1, k, k), found[:, -1, ::k]
            drawn = np.einsum("nji,nj->ni", R, b + rng.standard_normal(b.shape))
            named[self._means[0].title] = self._centre + drawn
        return self.whole.join(named, (len(flat),)).reshape(*thetas.shape[:2], -1)


def _integrated(
    recorder: MatrixRecorder, pulls: Sequence[tuple[Square, Square]]
) -> tuple[Square, Square]:
    """Integrate out m, where each pair D, e stands for an error e - D m that was counted as e."""
    pairs = [(D.T, D, e) for D, e in pulls]
    root = functools.reduce(Square.__add__, (left @ D for left, D, _ in pairs)).cholesky()
    R = root.inverse_of_lower()
    b = R @ functools.reduce(Square.__add__, (left @ e for left, _, e in pairs))
    recorder.add_log_determinant(-1.0, root)
    recorder.add_squares(0.5, b)
    return R, b


def on_partials(whole: Space, data: Observations, y: np.ndarray) -> PartialsProblem | None:
    """For a lone VAR with no noise, whose series are the columns of y. None if it cannot serve."""
    phi = next((p for p in whole.free if isinstance(p.through, Stationary)), None)
    means, gaps = [p for p in whole.parameters if p.keyword == "mean"], np.isnan(y)
    are_plain = all(p.is_fixed for p in means) or all(
        not p.is_fixed and normal_priors(dataclasses.replace(p, precision=None)) for p in means
    )
    if phi is None or not are_plain or len(y) <= phi.size // y.shape[1] ** 2:
        return None
    if gaps.sum() > MOST_MISSING or gaps.mean(axis=0).max() > 0.25:
        return None
    means = [dataclasses.replace(p, precision=None) for p in means]
    return PartialsProblem(whole, data, y, phi, means)
