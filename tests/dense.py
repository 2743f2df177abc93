"""The linear Gaussian model as one joint normal: an answer that shares no code with the kernels."""

import numpy as np
from scipy import linalg


class Dense:
    """Everything is linear in x = (start, shocks, noise), plus a flat-prior part for the start."""

    def __init__(self, n, Z, T, Q, H, R, d, c, a1, P1, diffuse):
        (p, m), r = Z.shape[-2:], R.shape[-1]
        Z, T, Q, H, R = (np.broadcast_to(x, (n, *x.shape[-2:])) for x in (Z, T, Q, H, R))
        d, c = np.broadcast_to(d, (n, p)), np.broadcast_to(c, (n, m))
        self.n, self.p = n, p
        self.cov = linalg.block_diag(P1, *Q, *H)
        eye = np.eye(len(self.cov))
        self.flat = eye[:, np.flatnonzero(diffuse)]
        self.shock = eye[m : m + n * r].reshape(n, r, -1), np.zeros((n, r))
        self.noise = eye[m + n * r :].reshape(n, p, -1), np.zeros((n, p))
        loads, means = [eye[:m]], [a1]
        for t in range(n - 1):
            loads.append(T[t] @ loads[-1] + R[t] @ self.shock[0][t])
            means.append(c[t] + T[t] @ means[-1])
        self.state = np.array(loads), np.array(means)
        self.y = Z @ self.state[0] + self.noise[0], d + np.einsum("tij,tj->ti", Z, self.state[1])

    def _observed(self, y):
        y = np.reshape(y, (self.n, self.p))
        seen = ~np.isnan(y)
        L = self.y[0][seen]
        return L, L @ self.flat, (y - self.y[1])[seen]

    def condition(self, y):
        """How far from unidentified the flat part is."""
        _, X, e = self._observed(y)
        if len(e) <= X.shape[1]:
            return np.inf
        return np.linalg.cond(X) if X.shape[1] else 1.0

    def loglike(self, y):
        """The density of the contrasts that are free of the flat part, less log |X'X| / 2."""
        L, X, e = self._observed(y)
        K = linalg.null_space(X.T) if X.shape[1] else np.eye(len(e))
        S, u = K.T @ L @ self.cov @ L.T @ K, K.T @ e
        logs = np.linalg.slogdet(2 * np.pi * S)[1] + np.linalg.slogdet(X.T @ X)[1]
        return -0.5 * (logs + u @ np.linalg.solve(S, u))

    def posterior(self, y, what):
        """The mean (n, k) and joint covariance (n, k, n, k) of `what`, by universal kriging."""
        L, X, e = self._observed(y)
        A, k = what[0].reshape(-1, len(self.cov)), X.shape[1]
        bordered = np.block([[L @ self.cov @ L.T, X], [X.T, np.zeros((k, k))]])
        weights = np.linalg.solve(bordered, np.vstack([L @ self.cov @ A.T, (A @ self.flat).T]))
        weights = weights[: len(e)].T
        miss, shape = A - weights @ L, what[1].shape
        return what[1] + (weights @ e).reshape(shape), (miss @ self.cov @ miss.T).reshape(shape * 2)


def random_system(seed):
    """Matrices and data, with time variation, gaps, diffuse states and singular noise at random."""
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(8, 14), rng.integers(1, 4), rng.integers(1, 6)
    r = rng.integers(1, m + 1)

    def draw(*shape):
        return rng.normal(size=(n, *shape) if rng.random() < 0.3 else shape)

    def square(x):
        return x @ np.swapaxes(x, -1, -2)

    T = draw(m, m) * (rng.random((m, m)) < 0.7) * 0.7 / np.sqrt(m)
    walks = rng.random(m) < 0.4
    T[..., walks, :] = np.eye(m)[walks]
    noise = rng.choice(["full", "diagonal", "singular"])
    H = square(draw(p, p - 1)) if noise == "singular" else square(draw(p, p + 2))
    matrices = {
        "Z": draw(p, m),
        "T": T,
        "Q": square(draw(r, r + 2)),
        "H": H * np.eye(p) if noise == "diagonal" else H,
        "R": draw(m, r),
        "d": draw(p),
        "c": draw(m),
        "a1": rng.normal(size=m),
        "P1": square(rng.normal(size=(m, m + 1))),
        "diffuse": rng.random(m) < 0.5,
    }
    y = 3 * rng.normal(size=(n, p))
    y[rng.random((n, p)) < 0.2] = np.nan
    return matrices, y
