"""An additive model's terms and parameters, laid over its rows. Knots are chosen later."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric.additive.blocks import Linear
from bayes_ssm.models.nonparametric.additive.categories import STEP, levels_of
from bayes_ssm.models.nonparametric.additive.smooths import OFF, UNIT, Slot
from bayes_ssm.models.nonparametric.additive.specification import Specification, by_of
from bayes_ssm.models.nonparametric.axis import Axis
from bayes_ssm.models.nonparametric.dummies import InDummies
from bayes_ssm.models.nonparametric.noise import check_response
from bayes_ssm.models.nonparametric.terms import Smooth
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, Values
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import HalfNormal, LogNormal, Normal
from bayes_ssm.posterior.space import Space


class AdditiveDesign:
    """`rows` lists the observed rows, sorted by every column, and `columns` holds their values.

    `hyper` has every parameter but the linear coefficients, the family's first.
    """

    def __init__(self, specification: Specification, data: Observations) -> None:
        self.specification, self.data, self.levels = specification, data, levels_of(data)
        family, seen = specification.family, np.flatnonzero(data.seen)
        check_response(family, data.y)
        if isinstance(family, DensityFamily):
            family.check(data)
        seen = seen if len(seen) else np.arange(len(data.y))  # as when simulating
        keys = [data.y, *(data.columns[name] for name in reversed(specification.columns))]
        self.rows = seen[np.lexsort([key[seen] for key in keys])]
        self.every_row = {STEP: np.arange(len(data.y))} | data.columns
        self.steps = int(self.every_row[STEP].max()) + 1
        self.columns = {name: x[self.rows] for name, x in self.every_row.items()}
        self.y = data.y[self.rows]
        self.roles = {role: self.columns[x] for role, x in specification.roles.items()}
        self._measure()
        self.linear = Linear(
            specification.regressors, self.columns, self.levels, self._level, self._width
        )
        self.switches = 0
        self.slots, self.scale_slots = self._slots(False), self._slots(True)
        rest = [*self._eta(self.slots), *self._eta(self.scale_slots), *self._others()]
        self.hyper = Space([*self.noise.parameters, *rest])
        self.space: Space = Space([*rest, *self.noise.parameters, *self._beta()])

    def _measure(self) -> None:
        """The few figures of the data from which default priors are scaled."""
        specification, family = self.specification, self.specification.family
        self.offset = self.columns.get(specification.offset or STEP, 0) * bool(specification.offset)
        rough = 0 * self.y if isinstance(family, Probit) else self.y
        if isinstance(family, DensityFamily) and self.data.seen.any():
            rough = family.rough_signal(self.y, self.roles)
        units = Units.of(rough - self.offset, {})
        self.noise = Space(family.parameters(units))
        if any(p.is_fixed and p.given == 0 for p in self.noise.parameters):
            raise ValueError("A regression needs noise: its family's parameters cannot be zero.")
        self.centre, self.information = units.mean, 1.0
        if specification.has_sigma:  # as good as flat
            self.unit, self._level, self._width = units.sd, 100 * units.sd, 100 * units.sd
            return
        self.unit = max(units.sd, 1.0)
        self._level, self._width = 10 * self.unit, 2.5 * self.unit
        if isinstance(family, DensityFamily) and self.data.seen.any():
            guesses = self.noise.values(self.noise.guess())
            given = {p.keyword: guesses[p.name] for p in self.noise.parameters} | self.roles
            self.information = float(np.mean(family.information(rough, given)))

    def _slots(self, of_scale: bool) -> list[Slot]:
        specification, found, etas = self.specification, list[Slot](), 0
        terms, kind = (
            (specification.scale, "scale") if of_scale else (specification.terms, "smooth")
        )
        for term in terms:
            by, name = by_of(term), f"{kind}_{term.label}" if len(terms) > 1 else kind
            levels = range(int(self.columns[by].max()) + 1) if by in self.levels else [None]
            for level in levels:
                label = (
                    term.label if level is None else f"{term.label}={self.levels[str(by)][level]}"
                )
                eta = "scale_eta" if of_scale else "eta", etas
                units = (2.5, 1.0) if of_scale else (self._width, self.unit)
                slot = Slot(term, name, label, level, eta, max(len(self.y) - 1, 1), *units)
                if specification.select and not (of_scale or getattr(term, "shape", None)):
                    slot = dataclasses.replace(slot, switch=self.switches, width=self.unit)
                    self.switches += 2
                elif isinstance(specification.family, Probit) and not specification.by:
                    slot = dataclasses.replace(slot, from_start=True)
                elif not (specification.has_sigma or of_scale or getattr(term, "shape", None)):
                    slot = dataclasses.replace(slot, shrunk=True, width=self.unit / 2)
                found.append(slot)
                etas += len(slot.parts)
        return found

    def _eta_prior(self, slot: Slot, column: str, m: int) -> LogNormal:
        """That of one curve in normal noise, moved by how much a row says of this one."""
        x, term = self.columns[column], slot.term
        cyclic = isinstance(term, Smooth) and term.period is not None
        usual = Axis(column, np.arange(len(x)) if cyclic else x, m).default_prior()
        information = 2.0 if slot.eta[0] == "scale_eta" else self.information
        information *= np.mean(slot.carrier(self.columns) ** 2) or 1.0
        if getattr(term, "adaptive", False):  # Cauchy shocks add up faster than normal ones
            information *= len(x)
        # A curve that may be switched off must not be all but straight when it is on.
        firm = slot.switch is not None or getattr(term, "shape", None)
        return LogNormal(usual.mu - math.log(information), usual.sigma * (0.4 if firm else 1.0))

    def _eta(self, slots: Sequence[Slot]) -> list[Parameter]:
        if not slots:
            return []
        name, pairs = slots[0].eta[0], [(slot, part) for slot in slots for part in slot.parts]
        priors = tuple(self._eta_prior(slot, x, m) for slot, (_, x, m) in pairs)
        guesses = tuple(math.exp(prior.mu) for prior in priors)
        given = self.specification.eta if name == "eta" else None
        if isinstance(given, tuple):
            if len(given) != len(terms := self.specification.terms):
                raise ValueError(f"eta needs {len(terms)} values or priors, not {given}.")
            given = tuple(given[terms.index(slot.term)] for slot, _ in pairs)
        if len(pairs) == 1:
            return [Parameter(name, "eta", given, priors[0], guesses[0], POSITIVE)]
        labels = tuple(label for _, (label, _, _) in pairs)
        dim = "curve" if name == "eta" else "scale_curve"
        return [Parameter(name, "eta", given, priors, guesses, POSITIVE, dim=dim, labels=labels)]

    def _others(self) -> list[Parameter]:
        found, groups, errors = [], self.specification.groups, self.specification.errors
        if groups:
            details = HalfNormal(self.unit), self.unit / 3, POSITIVE
            found.append(
                Parameter(
                    "group_sigma", "sigma", None, *details, role="scale", dim="group", labels=groups
                )
            )
        if errors is not None:
            found += errors.parameters(Units(0.0, self.unit, self.unit, len(self.y), {}))
        return found

    def _beta(self) -> list[Parameter]:
        if not (labels := tuple(self.linear.labels)):
            return []
        default = tuple(InDummies(repr(Normal(0, sd))) for sd in self.linear.sds[1:])
        name = "regression_beta"
        return [
            Parameter(
                name, "beta", None, default, 0.0, role="location", dim="regressor", labels=labels
            )
        ]

    def completed(self, values: Values, off: Sequence[Scalar] = ()) -> Values:
        """The parameters by name, with what else the blocks read."""
        unit = values["noise_sigma"] if self.specification.has_sigma else 1.0
        if self.specification.has_sigma and (errors := self.specification.errors) is not None:
            unit = np.sqrt(unit**2 + values[errors.full_name("sigma")] ** 2)
        return {**values, UNIT: unit, OFF: list(off)}

    @property
    def is_location_scale(self) -> bool:
        return isinstance(self.specification.family, LocationScale)

    @property
    def has_one_curve(self) -> bool:
        """Whether one term carries the level, so that there is no intercept to show."""
        return len(self.slots) == 1 and not self.specification.by

    @property
    def in_time(self) -> np.ndarray:
        """The observed rows, in the order of time."""
        return self.rows[np.argsort(self.columns[STEP])]
