"""A system laid out for the kernels that filter several parameter draws at once."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Recorder, Scalar
from bayes_ssm.kernels.cores import in_parallel
from bayes_ssm.kernels.gaussian.batch import BatchedSystem
from bayes_ssm.kernels.gaussian.batched import filter_batched
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.kernels.tape import CONSTANT
from bayes_ssm.linear_gaussian.matrices import Matrices

_NO_STATES, _NO_COEFFICIENTS = np.zeros((0, 1, 1)), np.zeros((0, 1))
_CHUNK = 3_000_000  # vector operations, about a millisecond: less is not worth a thread


def can_batch(matrices: Matrices) -> bool:
    """One series, in which only known series move, and each state has one loading."""
    loaded = [column for name, _, column, *_ in matrices.cells if name == "Z"]
    known = all(series.dtype != object for *_, series in matrices.cells)
    single = matrices.p == 1 and len(loaded) == len(set(loaded))
    return known and single and matrices.moving <= {"Z", "d"}


def linear_inputs(matrices: Matrices, recorder: Recorder) -> set[int]:
    """The places in theta that do nothing but add to y, or to a state that has no fixed mean."""
    code = recorder.tape().code
    others = set(code[code[:, 0] != CONSTANT, 1:3].ravel().tolist())
    for name, _, column, value, series in matrices.cells:
        is_drift = name == "c" and column in matrices.diffuse and series[0] == 1
        if isinstance(value, Expression) and name != "d" and not is_drift:
            others.add(value.register)
    return set(range(len(recorder.inputs))) - others


class Batched:
    """`places` in theta are integrated out, and must be zero in each row.

    Their `priors` are normal, each with a mean and a standard deviation.
    """

    def __init__(
        self,
        matrices: Matrices,
        recorder: Recorder,
        y: np.ndarray,
        places: Sequence[int] = (),
        priors: Sequence[tuple[Scalar, Scalar]] = (),
    ) -> None:
        n, m, column_of = len(y), matrices.m, {place: j for j, place in enumerate(places)}
        slim, waves = matrices.unobserved(1), np.zeros((n if "Z" in matrices.moving else 1, m))
        regressors, known = np.zeros((n, len(places))), np.zeros(n)
        offsets: list[tuple[Scalar, np.ndarray]] = []
        drifts: list[tuple[int, int]] = []
        for name, row, column, value, series in matrices.cells:
            j = column_of.get(value.register) if isinstance(value, Expression) else None
            if name == "h":
                slim.put(name, row, column, value, series)
            elif name == "Z" and (size := float(np.abs(series).max())):
                waves[:, column] = series / size
                slim.put(name, row, column, value, size)
            elif name == "c" and j is not None:
                drifts.append((j, column))
            elif name == "d" and j is not None:
                regressors[:, j] += series
            elif name == "d" and isinstance(value, Expression):
                offsets.append((value, np.broadcast_to(series, n)))
            elif name == "d":
                known += value * series
        shocks = sorted({(i, j) for name, i, j, *_ in matrices.cells if name == "Q"})
        laws = [[recorder.register(x) for x in (mean, 1 / (sd * sd))] for mean, sd in priors]
        template = slim.template(recorder)
        system = BatchedSystem(
            template._replace(tape=recorder.tape([value for value, _ in offsets])),
            y - known,
            waves,
            np.reshape([series for _, series in offsets], (len(offsets), n)).T,
            regressors,
            np.array(laws, np.int64).reshape(-1, 2),
            np.array(drifts, np.int64).reshape(-1, 2),
            np.array(shocks, np.int64).reshape(-1, 2),
        )
        self.packed, self.layout, self.n = pack(system), template.layout, n
        r, k, moved = len(places), len(matrices.diffuse), len(template.layout.forward.cells)
        step = 60 + m * m / 2 + (r + 8) * m + r * r + moved * (3 * m + r)
        self.cost = n * step + 2 * k**3 + 3000  # roughly, in vector operations for a batch

    def compile(self) -> None:
        none = np.zeros((0, 1))
        filter_batched(self.packed, none, _NO_STATES, _NO_STATES, none, _NO_STATES, np.zeros(0))

    def chunks(self, count: int) -> list[slice]:
        """Of the draws. They owe nothing to the number of cores, and so neither do the results."""
        size = DRAWS * max(1, round(_CHUNK / self.cost))
        return [slice(top, min(top + size, count)) for top in range(0, count, size)]

    def filter(
        self,
        thetas: np.ndarray,
        *,
        before: np.ndarray = _NO_STATES,
        after: np.ndarray = _NO_STATES,
        coefficients: np.ndarray = _NO_COEFFICIENTS,
        roots: np.ndarray = _NO_STATES,
    ) -> np.ndarray:
        """The log likelihood at each row. See `filter_batched` for the rest."""
        thetas, out = np.ascontiguousarray(thetas), np.empty(len(thetas))

        def work(part: slice) -> None:
            arrays = thetas, before, after, coefficients, roots, out
            filter_batched(self.packed, *(x[part] for x in arrays))

        in_parallel(work, self.chunks(len(thetas)))
        return out
