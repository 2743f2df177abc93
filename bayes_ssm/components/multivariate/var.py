"""The stationary vector autoregression."""

import dataclasses
import functools
import itertools
import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayes_ssm.autodiff import matrices as mx
from bayes_ssm.components.base import Frame, State, Values, is_on, whole_number
from bayes_ssm.components.multivariate.base import (
    Bound,
    Joint,
    JointBlock,
    Load,
    MatrixLike,
    Panel,
    Path,
    flattened,
)
from bayes_ssm.components.multivariate.correlation import (
    check_eta,
    correlation,
    correlation_matrix,
    pairs,
)
from bayes_ssm.components.multivariate.stationary import (
    Stationary,
    are_stationary,
    by_lag,
    check_stationary,
)
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.prior import HalfNormal, Normal
from bayes_ssm.parameters.table import Table


@dataclass(frozen=True, repr=False)
class VAR(Joint):
    """A stationary vector autoregression of order `p`, about zero or about `mean`.

    `phi[lag, series, other_series]` is the effect of the other series. Its shocks have standard
    deviations `sigma`, and a correlation with an LKJ prior of shape `eta`. A prior given for `phi`
    is on the coefficients themselves, cut to the stationary region.
    """

    p: int = 1
    mean: PriorLike = False
    _: KW_ONLY
    phi: MatrixLike = None
    sigma: PriorLike = None
    eta: float = 2.0

    default_name = "var"
    keywords = ("mean", "phi", "sigma")
    correlated: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "phi", flattened(self.phi))
        super().__post_init__()
        whole_number(self.p, "The order of VAR", 1)
        check_eta(self.eta)

    @property
    def size(self) -> int:
        return self.p

    @property
    def has_level(self) -> bool:
        return is_on(self.mean)

    def bind(self, panel: Panel) -> Bound:
        name, units = self.full_name("sigma"), panel.units.values()
        sigmas = panel.tabled(
            [
                Parameter(name, "sigma", x, HalfNormal(u.reach), u.step / 2, POSITIVE, role="scale")
                for x, u in zip(panel.each(self.sigma, name), units, strict=True)
            ]
        )
        if self.phi is None and any(p.is_fixed and not p.given for p in sigmas):
            raise ValueError("A VAR needs a shock in every series. Free each sigma.")
        means = []
        if is_on(self.mean):
            given = zip(panel.each(self.mean, self.full_name("mean")), units, strict=True)
            one = [VAR(mean=x, name=self.name).mean_parameter("mean", u) for x, u in given]
            means = panel.tabled(one)
        related = correlation(self.full_name("correlation"), panel, self.eta)
        phi = self._phi(panel, tuple(p.name for p in sigmas))
        plain = all(p.given is None for p in means)
        if plain and not any(p.is_fixed and not p.given for p in sigmas):
            precision = functools.partial(self._precision, sigmas, means, len(panel.y))
            means = [dataclasses.replace(p, precision=precision) for p in means]
        joint_block = functools.partial(self._joint_block, panel, sigmas, means)
        return Bound([*sigmas, *related, phi, *means], joint_block)

    def _precision(
        self, sigmas: list[Parameter], means: list[Parameter], n: int, values: Values
    ) -> mx.Rows:
        """Near a unit root the data say little of the means, which would make a funnel."""
        k = len(means)
        pull = mx.identity(k)
        for phi in by_lag(values[self.full_name("phi")], k):
            pull = mx.added(pull, phi, -1.0)
        pull = [
            [
                x * (math.sqrt(n) * mean.each(mean.scale)[0]) / values[sigma.name]
                for x, mean in zip(row, means, strict=True)
            ]
            for row, sigma in zip(pull, sigmas, strict=True)
        ]
        related = correlation_matrix(values.get(self.full_name("correlation"), []), k)
        pull = mx.product(mx.inverse_of_lower(mx.cholesky(related)), pull)
        first = means[0]
        assert isinstance(first.default, Normal)
        prior = (first.each(first.scale)[0] / first.default.sigma) ** 2
        return mx.cholesky(mx.added(mx.product(mx.transposed(pull), pull), mx.identity(k), prior))

    def _phi(self, panel: Panel, sigmas: tuple[str, ...]) -> Parameter:
        name, lags = self.full_name("phi"), tuple(range(1, self.p + 1))
        cells = list(itertools.product(lags, panel.names, panel.names))
        others = {f"other_{dim}": labels for dim, labels in panel.coords.items()}
        sds = {series: units.sd for series, units in panel.units.items()}
        own = self.phi is None
        found = self.parameter(
            "phi",
            default=tuple(Normal(0, (1.5 if a == b else 1.0) / lag) for lag, a, b in cells),
            guess=tuple(0.3 * (lag == 1 and a == b) for lag, a, b in cells),
            scale=tuple(1.0 if own else sds[a] / sds[b] for _, a, b in cells),
            dim=f"{name}_cell",
            labels=tuple(f"{lag}, {a}, {b}" for lag, a, b in cells),
            through=Stationary(sigmas, self.full_name("correlation")) if own else None,
            region=None if own else functools.partial(are_stationary, len(sigmas)),
            table=Table(name, {f"{name}_lag": lags, **panel.coords, **others}),
            cells=tuple(range(len(cells))),
        )
        if found.is_fixed:
            check_stationary(name, found.fixed_values, len(sigmas))
        return found

    def _joint_block(
        self,
        panel: Panel,
        sigmas: list[Parameter],
        means: list[Parameter],
        values: Values,
        frame: Frame,
    ) -> JointBlock:
        k = len(sigmas)
        joint_block = JointBlock(
            [State(None, values[p.name]) for p in sigmas] + [State()] * (k * self.p - k)
        )
        places = itertools.product(range(self.p), range(k), range(k))
        for (lag, i, j), value in zip(places, values[self.full_name("phi")], strict=True):
            joint_block.transition[i, lag * k + j] = value
        joint_block.transition |= {(j, j - k): 1.0 for j in range(k, k * self.p)}
        related = values.get(self.full_name("correlation"), [])
        joint_block.correlations = dict(zip(pairs(k), related, strict=True))
        for i, series in enumerate(panel.names):
            joint_block.rows[series] = [
                Load(i),
                *(Load(None, values[p.name]) for p in means[i : i + 1]),
            ]
            joint_block.shocks[i] = panel.tag(self.label, series)
        joint_block.paths[self.label] = Path(panel.coords, list(joint_block.rows.values()))
        return joint_block
