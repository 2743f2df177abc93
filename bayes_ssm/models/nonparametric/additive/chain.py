"""Chains of an additive model: how they start, what they learn in tuning, and what they keep."""

import math

import numpy as np
import xarray as xr
from scipy import special

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.kernels.native import opened, pack
from bayes_ssm.kernels.nonparametric import sweeps
from bayes_ssm.models.nonparametric.additive.pilot import Peak
from bayes_ssm.models.nonparametric.additive.system import System, Workspace
from bayes_ssm.stats.convergence import measures

_REACH = 10.0  # right angles, in the longest trajectory of a hard posterior
_WORK = 100_000  # numbers read for each density, times sweeps
_HARD = 0.08  # the worth of a draw, below which the moves are more cautious
STORED_NUMBERS = 4_000_000  # 32 MB
_MOST_SWEEPS, _EFFICIENCY = 8, 0.25  # sweeps are added until draws are worth this much each


def adaptive_rows(system: System) -> np.ndarray:
    """The rows of D that have a local scale."""
    starts = system.shock_rows
    return np.concatenate([starts[b][0] + np.flatnonzero(b.local) for b in system.layout.curves])


class AdditiveChain:
    """A recorded row has u, the level and linear coefficients, and the chain's own number."""

    def __init__(self, peak: Peak, number: int, kept: np.ndarray, rng: np.random.Generator) -> None:
        self.system, self.number, self.kept, self.rng = peak.work.system, number, kept, rng
        system, size = self.system, len(peak.widths)
        self.work = work = Workspace(system, peak.work.quadratic)
        for spread in (1.0, 0.3, 0.0):
            u = peak.work.point.u.copy()
            u[:size] += spread * np.minimum(peak.widths, 1.0) * rng.standard_normal(size)
            z = spread * rng.standard_normal(system.layout.size)
            if work.move(u, z) > peak.work.move(peak.work.point.u) - 2 * len(z) - 20:
                break
        switches = [
            (size + block.slot.switch, bool(block.lines))
            for block in system.layout.curves
            if block.slot.switch is not None
        ]
        local = adaptive_rows(system)
        moves = sweeps.Moves(
            np.array(
                [1, size, 0, 3 if system.layout.adaptive else 1, size * (not system.is_exact)]
            ),
            np.ones(1),
            np.r_[1.5 * peak.widths, 0.5, np.minimum(peak.widths, 0.5)],
            np.zeros((size, len(sweeps.SCORES))),
            np.eye(size),
            np.reshape(switches, (-1, 2)),
            local,
        )
        self._own = work.own[1].copy(), pack(moves)
        self.moves = opened(self._own[1], sweeps.Moves)
        self.betas = np.zeros((len(kept), system.layout.size))
        self.locals = np.zeros((len(kept), len(local)))
        self._recent: list[tuple[np.ndarray, np.ndarray]] = []
        self._tuned = self._drawn = self._lessons = 0
        self._is_hard = False
        names = system.design.hyper.names
        two = [f"eta[{b.slot.label}]" for b in system.layout.adaptive if len(b.slot.parts) > 1]
        self._stiff = [names.index(name) for name in two if name in names]

    def _find_jumps(self) -> None:
        """With the slope held stiff, since shocks to it that mimic a jump are slow to go."""
        held, self._stiff, point = self._stiff, [], self.work.point
        u, widths = point.u.copy(), self.moves.widths[held]
        u[held], self.moves.widths[held] = np.minimum(u[held], -10.0), 0.0
        self.work.move(u)
        self.advance(np.zeros((100, self.system.size + self.system.design.linear.size + 1)), True)
        self.moves.widths[held] = widths

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        system = self.system
        if self._stiff and len(out):
            self._find_jumps()
        batch = 10 if tuning else max(1, min(200, 500_000 // system.layout.size))
        for start in range(0, max(len(out), 1), batch):
            rows = out[start : start + batch]
            u, beta, local = (
                np.zeros((len(rows), size))
                for size in (system.size, system.layout.size, self.locals.shape[1])
            )
            rate = 0.15 * tuning
            packed = (*self.work.packed, *self._own)
            if not sweeps.advance(packed, rate, u, beta, local, self.rng):
                return False
            natural = beta[:, system.rank]
            linear = np.einsum(
                "dk,jk->dj", system.layout.heights(natural.copy("C")), system.layout.to_linear
            )
            rows[:] = np.c_[u, linear, [self.number] * len(rows)]
            if tuning:
                tenths = range(-self._tuned % 10, len(rows), 10)  # however they are batched
                self._recent = [*self._recent, *((u[i], beta[i]) for i in tenths)][-30:]
                self._tuned += len(rows)
                continue
            at = np.flatnonzero((self.kept >= self._drawn) & (self.kept < self._drawn + len(rows)))
            self.betas[at] = natural[self.kept[at] - self._drawn]
            self.locals[at] = local[self.kept[at] - self._drawn]
            self._drawn += len(rows)
        return True

    def learn(self, draws: np.ndarray) -> None:
        moves, size = self.moves, len(self.moves.quantiles)
        self._lessons += 1
        if len(draws) < 100:
            return
        if not self.system.is_exact:
            recent = self._recent[-len(draws) // 10 :]
            self.work.quadratic = self.system.quadratic(*zip(*recent, strict=True))
        u = draws[:, :size]
        table = np.quantile(u, special.ndtr(sweeps.SCORES), axis=0).T
        if not size or not (table[:, -1] > table[:, 0]).all():
            return
        gaps = np.diff(table)  # drawn towards even ones, since they are rough
        gaps = 1.05 * (0.7 * gaps + 0.3 * np.minimum(gaps.mean(axis=1, keepdims=True), 3 * gaps))
        gaps = np.maximum(gaps, 0.05 * gaps.mean(axis=1, keepdims=True))
        steps, middle = np.c_[np.zeros(size), gaps.cumsum(axis=1)], len(sweeps.SCORES) // 2
        moves.quantiles[:] = steps + (table - steps)[:, [middle]]
        scores = special.ndtri((u.argsort(axis=0).argsort(axis=0) + 0.5) / len(u))
        correlation = np.atleast_2d(np.corrcoef(scores.T))
        correlation *= correlation**2 / (correlation**2 + 10 * (1 - correlation**2) / len(u))
        values, vectors = np.linalg.eigh(correlation)
        moves.copula[:] = np.linalg.cholesky(vectors * np.maximum(values, 0.02) @ vectors.T)
        late = draws[len(draws) // 3 :, :-1]
        late = late[:, np.r_[np.arange(size), self.system.size : late.shape[1]]]
        ess = measures(np.ascontiguousarray(late.T[:, None]))["ess_bulk"]
        efficiency = max(np.nanmin(ess), 1.0) / len(late)
        moves.counts[[1, 2, 4]] = max(1, size // 4), 1 + math.ceil(size / 4), 0
        if self._lessons > 1 and (efficiency < _HARD or self._is_hard):
            self._is_hard = True
            moves.reach[0] = _REACH
            moves.counts[[1, 2, 4]] = (1, size + 1, 0) if self.system.is_exact else (size, 2, size)
        if self._lessons == 3:
            numbers = len(self.system.record.design.values) + len(self.work.point.root)
            most = min(max(_WORK // numbers, 3), _MOST_SWEEPS)
            moves.counts[0] = min(max(round(_EFFICIENCY / efficiency), 1), most)


def coefficient_group(
    knots: list[int], kept: np.ndarray, beta: np.ndarray, off: np.ndarray, local: np.ndarray
) -> xr.Dataset:
    """What a fit stores of the draws `kept`, each (chain, kept, size)."""
    arrays = {"beta": (("chain", "kept", "coefficient"), beta), "knots": (("term",), knots)}
    arrays |= {"off": (("chain", "kept", "switch"), off)} if off.size else {}
    arrays |= {"local": (("chain", "kept", "shock"), local)} if local.size else {}
    return xr.Dataset(arrays, {"kept": kept})


def kept_draws(draws: int, chains: int, size: int) -> np.ndarray:
    each = math.ceil(max(100, STORED_NUMBERS // size) / chains)
    return np.linspace(0, draws - 1, min(each, draws)).round().astype(int)


def sample(peak: Peak, request: Request) -> Chains:
    system, chains = peak.work.system, list[AdditiveChain]()
    layout, design = system.layout, system.design
    kept = kept_draws(request.draws, request.chains, layout.size + len(adaptive_rows(system)))

    def new_chain(rng: np.random.Generator) -> AdditiveChain:
        chains.append(AdditiveChain(peak, len(chains), kept, rng))
        return chains[-1]

    run = run_chains(new_chain, system.size + design.linear.size + 1, request)
    theta = system.transform.constrain(run.thetas[..., : system.size])
    named = design.hyper.split(theta) | {"regression_beta": run.thetas[..., system.size + 1 : -1]}
    left = [chains[int(number)] for number in run.thetas[:, 0, -1]]  # after an interruption
    kept = kept[kept < theta.shape[1]]
    run.groups["coefficients"] = coefficient_group(
        layout.knots,
        kept,
        np.array([chain.betas[: len(kept)] for chain in left]),
        theta[:, kept, design.hyper.size :],
        np.array([chain.locals[: len(kept)] for chain in left]),
    )
    run.thetas = design.space.join(named, theta.shape[:2])
    return run
