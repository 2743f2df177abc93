"""Lag polynomials, and the partial autocorrelations that keep them stationary."""

from collections.abc import Sequence

from bayes_ssm.autodiff.expression import Scalar, is_number


def from_partials(partials: Sequence[Scalar]) -> list[Scalar]:
    """The AR coefficients with these partial autocorrelations (Durbin and Levinson)."""
    phi: list[Scalar] = []
    for r in partials:
        phi = [a - r * b for a, b in zip(phi, phi[::-1], strict=True)] + [r]
    return phi


def to_partials(phi: Sequence[Scalar]) -> list[Scalar]:
    """The inverse of `from_partials`. All lie inside (-1, 1) just when the AR is stationary."""
    partials: list[Scalar] = []
    while len(phi):
        r, rest = phi[-1], phi[:-1]
        partials.insert(0, r)
        phi = [(a + r * b) / (1 - r * r) for a, b in zip(rest, rest[::-1], strict=True)]
    return partials


def partials_jacobian(partials: Sequence[Scalar]) -> Scalar:
    """The absolute determinant of the Jacobian of `from_partials`."""
    product = 1.0
    for k, r in enumerate(partials):
        for factor in [1 - r] * ((k + 1) // 2) + [1 + r] * (k // 2):
            product = product * factor
    return product


def lags(coefficients: Sequence[Scalar], sign: int, spacing: int = 1) -> dict[int, Scalar]:
    """1 + sign * sum(c[i] L^((i + 1) spacing)), as a coefficient for each power."""
    return {0: 1.0} | {(i + 1) * spacing: sign * c for i, c in enumerate(coefficients)}


def multiply(*polynomials: dict[int, Scalar]) -> dict[int, Scalar]:
    product: dict[int, Scalar] = {0: 1.0}
    for polynomial in polynomials:
        terms, product = product, {}
        for i, a in terms.items():
            for j, b in polynomial.items():
                product[i + j] = product.get(i + j, 0.0) + a * b
    return {power: value for power, value in product.items() if not is_number(value, 0)}
