"""Koop and Poirier's formulas with N by N matrices, and data to try them on."""

import numpy as np
import pandas as pd
from scipy.special import gammaln


def truth(x):
    return x * np.cos(4 * np.pi * x)


def chapter(n=100, seed=0, *, even=True):
    """(8.17), with a linear term z that y does not use."""
    rng = np.random.default_rng(seed)
    x = np.arange(1, n + 1) / n if even else rng.random(n)
    y = truth(x) + 0.3 * rng.standard_normal(n)
    return pd.DataFrame({"x": x, "y": y, "z": rng.standard_normal(n) + x})


def normal_gamma(y, eta, order=1, first=None, nu=0.0, s2=1.0, Z=None):
    """(8.8) to (8.14) on an even grid. A flat prior is the limit, less its infinite constant."""
    n = len(y)
    # theta is the first value, the first difference of each lower order, and the differences.
    rows = [np.diff(np.eye(n), k, axis=0)[: 1 if k < order else n] for k in range(order + 1)]
    W = np.linalg.inv(np.vstack(rows)).round()
    W = W if Z is None else np.column_stack([W, Z])
    precision, prior_mean = np.zeros((2, W.shape[1]))
    precision[order:n] = 1 / eta
    if first is not None:
        prior_mean[0], precision[0] = first[0], 1 / first[1]
    # By QR, since W'W is too ill conditioned at high orders to be a reference.
    Q, R = np.linalg.qr(np.vstack([W, np.diag(precision**0.5)]))
    root = np.linalg.inv(R)
    theta = root @ Q.T @ np.r_[y, precision**0.5 * prior_mean]
    nu_bar = nu + n
    squares = nu * s2 + np.sum((y - W @ theta) ** 2) + precision @ (theta - prior_mean) ** 2
    logdet = -2 * np.log(np.abs(np.diag(R))).sum() + np.log(precision[precision > 0]).sum()
    c = gammaln(nu_bar / 2) - n / 2 * np.log(np.pi)
    c += nu / 2 * np.log(nu * s2) - gammaln(nu / 2) if nu else 0  # (8.14) misprints the power
    return {
        "mean": W @ theta,
        "hat": Q[:n] @ Q[:n].T,
        "beta": theta[n:],
        "beta_variance": np.square(root[n:]).sum(axis=1),
        "nu": nu_bar,
        "s2": squares / nu_bar,
        "log_marginal": c + logdet / 2 - nu_bar / 2 * np.log(squares),
    }


def covariance(x, order):
    """Of a curve from a zero start, over eta sigma^2, for sorted x in mean spacings from zero."""
    low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
    if order == 1:
        return low
    if order == "cubic":
        return low**2 * (3 * high - low) / 6
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    hinges = np.maximum(x[:, None] - x, 0)
    return hinges * np.diff(edges) @ hinges.T  # order 2


def kriging(y, K, B, noise):
    """For y = B b + N(0, K + noise) with flat b: the restricted log likelihood, and M = cov^-1."""
    C = K + noise
    inverse = np.linalg.inv(C)
    A = B.T @ inverse @ B
    M = inverse - inverse @ B @ np.linalg.solve(A, B.T @ inverse)
    logs = np.linalg.slogdet(C)[1] + np.linalg.slogdet(A)[1]
    return -(logs + (len(y) - B.shape[1]) * np.log(2 * np.pi) + y @ M @ y) / 2, M
