"""The quasi-LM tests for ARCH of Harvey, Ruiz and Sentana (1992, section 3.4)."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from bayes_ssm.components.variance import ARCH
from bayes_ssm.families import Normal
from bayes_ssm.linear_gaussian.problem import GaussianProblem, plain_gaussian
from bayes_ssm.linear_gaussian.sources import find_sources
from bayes_ssm.linear_gaussian.structure import Structure, units_for
from bayes_ssm.models.state_space.starch.problem import StarchProblem
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.results.result import Result, draws_of
from bayes_ssm.stats.result import TestResult

NEGLIGIBLE = 1e-5  # as a share of the one-step variance, below which a disturbance is absent


def arch_tests(fit: Result) -> dict[str, TestResult]:
    """Test a fitted Gaussian `StateSpace` for ARCH(1) or GARCH(1, 1) in its disturbances.

    There is a test for the "noise" and for each component that could take `variance=`, and a
    "joint" one (LM*). A disturbance whose variance is zero is left out.
    """
    null = plain_gaussian(draws_of(fit).problem) if isinstance(fit, Result) else None
    if null is None:
        raise TypeError(
            "arch_tests needs the fit or mle of a Gaussian StateSpace with constant variances. "
            "For another model, use bs.stats.mcleod_li(fit.residuals())."
        )
    problem, theta = _alternative(fit, null)
    outcome, slopes = _regression(problem, theta)
    tested = {s.owner: problem.space.names.index(f"{s.owner}_arch_alpha") for s in problem.garch}
    others = [i for i in range(len(theta)) if i not in tested.values()]

    def explained(columns: list[int]) -> float:
        design = slopes[:, columns]
        fitted = design @ np.linalg.lstsq(design, outcome, rcond=1e-9)[0]
        return float(len(outcome) * (fitted @ fitted) / (outcome @ outcome))

    def test(name: str, owners: list[str]) -> TestResult:
        # The other parameters explain nothing at an inner peak, but do at an edge or a mean.
        statistic = max(explained(others + [tested[k] for k in owners]) - explained(others), 0.0)
        pvalue = float(special.chdtrc(len(owners), statistic))
        return TestResult(name, statistic, pvalue, f"no ARCH in the {' or the '.join(owners)}")

    return {"joint": test("LM*", list(tested))} | {k: test(f"LM({k})", [k]) for k in tested}


def _alternative(fit: Result, null: GaussianProblem) -> tuple[StarchProblem, np.ndarray]:
    """The model with ARCH(1) wherever it can be, and the theta at which that is the fit."""
    values = null.space.values(draws_of(fit).point) | getattr(fit, "params", {})
    data = null.data
    units = units_for(null.components, data.y, data.columns)
    steps = np.diff(data.y[np.isfinite(data.y)])
    least = NEGLIGIBLE * steps.var()

    def with_arch(piece: Any, owner: str, owned: list[Parameter]) -> Any:
        sigma = next((p for p in owned if p.role == "scale"), None)
        if sigma is None or not hasattr(piece, "variance") or values[sigma.name] ** 2 <= least:
            return piece
        variance = values[sigma.name] ** 2
        values.update({f"{owner}_arch_omega": variance, f"{owner}_arch_alpha": 0.0})
        arch = ARCH(1, omega=variance if sigma.is_fixed else None)
        return dataclasses.replace(piece, variance=arch, **{sigma.keyword: None})

    parts = []
    for part in null.components:
        moving = with_arch(part, part.label, part.parameters(units))
        try:
            find_sources(Structure([moving], units), Normal(), [], null.frame)
        except ValueError:  # it has several shocks
            moving = part
        parts.append(moving)
    family = with_arch(null.family, "noise", null.family.parameters(units))
    problem = StarchProblem(parts, family, data)
    if not problem.garch:
        raise ValueError("This fit has no noise and no single shock, so there is nothing to test.")
    return problem, np.hstack([values[p.name] for p in problem.space.free]).astype(float)


def _regression(problem: StarchProblem, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Surprises in the errors and in their squares, and what each parameter does to their means."""

    def filtered(at: np.ndarray) -> np.ndarray:
        return problem.run(at)[1][:2, problem.regular]

    error, variance = filtered(theta)
    outcome = np.r_[error / np.sqrt(variance), (error**2 / variance - 1) / np.sqrt(2)]
    scale = np.r_[-np.sqrt(variance), np.sqrt(2) * variance]
    sizes = np.maximum(np.abs(theta), 0.1 * np.abs(problem.space.guess()))
    steps = np.diag(1e-4 * np.where(sizes > 0, sizes, 1.0))
    slopes = np.array([(filtered(theta + h) - filtered(theta - h)).ravel() / scale for h in steps])
    lengths = np.linalg.norm(slopes, axis=1)
    return outcome, slopes.T / np.where(lengths > 0, lengths, 1.0)
