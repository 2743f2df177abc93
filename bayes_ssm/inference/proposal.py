"""Independent proposals for the parameters: a t about each peak of their posterior."""

from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.metropolis import DEGREES

WIDER, WIDE_SHARE = 3.0, 0.05  # a share of the proposals is this many times as wide


class Peaks(NamedTuple):
    centres: np.ndarray  # (peaks, k)
    roots: np.ndarray  # (peaks, k, k): lower Cholesky factors
    shares: np.ndarray

    @classmethod
    def standard(cls, size: int) -> "Peaks":
        return cls(np.zeros((1, size)), np.eye(size)[None], np.ones(1))

    def defensive(self) -> "Peaks":
        """With a wide twin for each, which bounds the weights in a tail that tuning missed."""
        shares = np.r_[(1 - WIDE_SHARE) * self.shares, WIDE_SHARE * self.shares]
        roots = np.concatenate([self.roots, WIDER * self.roots])
        return Peaks(np.vstack([self.centres] * 2), np.ascontiguousarray(roots), shares)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """The peak that each row is likeliest to have come from."""
        if len(self.shares) == 1:
            return np.zeros(len(x), int)
        z = np.linalg.solve(self.roots, (x - self.centres[:, None]).swapaxes(1, 2))
        logs = (DEGREES + x.shape[1]) / 2 * np.log1p(np.square(z).sum(axis=1) / DEGREES)
        return (logs + np.linalg.slogdet(self.roots)[1][:, None]).argmin(axis=0)

    def learnt(self, draws: np.ndarray) -> "Peaks":
        """With the moments of the draws near each. One with few keeps its shape, and some share."""
        centres, roots, nearest = self.centres.copy(), self.roots.copy(), self.nearest(draws)
        count, size = centres.shape
        for peak in range(count):
            if len(own := draws[nearest == peak]) > (10 if count == 1 else 30) * size:
                covariance = np.atleast_2d(np.cov(own.T)) + 0.02 * roots[peak] @ roots[peak].T
                centres[peak], roots[peak] = own.mean(axis=0), np.linalg.cholesky(covariance)
        shares = 0.6 * np.bincount(nearest, minlength=count) / len(draws) + 0.4 / count
        return Peaks(centres, roots, shares)
