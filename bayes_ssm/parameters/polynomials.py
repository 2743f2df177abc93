"""Lag polynomials, and the partial autocorrelations that keep them stationary."""

from collections.abc import Mapping, Sequence

from bayes_ssm.autodiff.expression import ScalarT, is_number


def from_partials(partials: Sequence[ScalarT]) -> list[ScalarT]:
    """The AR coefficients with these partial autocorrelations (Durbin and Levinson)."""
    phi: list[ScalarT] = []
    for r in partials:
        phi = [a - r * b for a, b in zip(phi, phi[::-1], strict=True)] + [r]
    return phi


def to_partials(phi: Sequence[ScalarT]) -> list[ScalarT]:
    """The inverse of `from_partials`. All lie inside (-1, 1) just when the AR is stationary."""
    partials: list[ScalarT] = []
    while len(phi):
        r, rest = phi[-1], phi[:-1]
        partials.insert(0, r)
        phi = [(a + r * b) / (1 - r * r) for a, b in zip(rest, rest[::-1], strict=True)]
    return partials


def partials_jacobian(partials: Sequence[ScalarT]) -> ScalarT:
    """The absolute determinant of the Jacobian of `from_partials`."""
    product: ScalarT = 1.0
    for k, r in enumerate(partials):
        for factor in [1 - r] * ((k + 1) // 2) + [1 + r] * (k // 2):
            product = product * factor
    return product


def lags(coefficients: Sequence[ScalarT], sign: int, spacing: int = 1) -> dict[int, ScalarT]:
    """1 + sign * sum(c[i] L^((i + 1) spacing)), as a coefficient for each power."""
    return {0: 1.0} | {(i + 1) * spacing: sign * c for i, c in enumerate(coefficients)}


def multiply(*polynomials: Mapping[int, ScalarT]) -> dict[int, ScalarT]:
    product: dict[int, ScalarT] = {0: 1.0}
    for polynomial in polynomials:
        terms, product = product, {}
        for i, a in terms.items():
            for j, b in polynomial.items():
                product[i + j] = product.get(i + j, 0.0) + a * b
    return {power: value for power, value in product.items() if not is_number(value, 0)}
