"""What components and families share: keywords that are parameters, and the data's units."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Unpack

import numpy as np

from bayes_ssm.parameters.parameter import POSITIVE, Details, Parameter, PerElement, normalise
from bayes_ssm.parameters.plain import make_plain
from bayes_ssm.parameters.prior import HalfNormal
from bayes_ssm.parameters.stored import Stored

_SWITCHES = (True, False, None)


def _size(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x * x))) if len(x) else 0.0


@dataclass(frozen=True)
class Units:
    """The few figures of the data from which default priors are scaled."""

    mean: float
    sd: float
    step: float  # the root mean square change from one time to the next
    n: int
    columns: Mapping[str, np.ndarray]  # at the observed times
    centred: bool = True  # whether some component takes up the mean of y
    slack: float = 0.0  # how far regressors with nonzero means can move an intercept, in sds
    gain: float | None = None  # a usual gain, if scores drive the components and not shocks
    is_scale: bool = False  # whether the components make up a log scale

    @classmethod
    def of(cls, y: np.ndarray, columns: Mapping[str, np.ndarray]) -> "Units":
        seen = np.flatnonzero(~np.isnan(y))
        values = y[seen] if len(seen) else np.zeros(1)
        sd = float(np.std(values)) or 1.0
        step = _size(np.diff(y[seen]) / np.sqrt(np.diff(seen))) or 1.0
        observed = {name: x[seen] if len(seen) else x for name, x in columns.items()}
        return cls(float(np.mean(values)), sd, step, len(y), observed)

    @property
    def drive(self) -> str:
        """The keyword of what moves a component."""
        return "sigma" if self.gain is None else "kappa"

    @property
    def reach(self) -> float:
        """The size of what the components together have to explain."""
        return self.sd if self.centred else float(np.hypot(self.sd, self.mean))

    def per(self, column: str | None) -> "Units":
        """The units of something that enters the observation multiplied by `column`."""
        if column is None:
            return self
        size = _size(self.columns[column]) or 1.0
        sd, step = self.reach / size, self.step / size
        gain = self.gain and self.gain / size**2
        return dataclasses.replace(self, mean=0.0, sd=sd, step=step, slack=0.0, gain=gain)

    def coefficient(self, x: np.ndarray) -> float:
        """The size of a coefficient on x that would explain all of y."""
        if (spread := float(np.std(x))) <= 1e-12 * _size(x):
            return float(np.hypot(self.sd, self.mean)) / (_size(x) or 1.0)
        return self.sd / spread if self.centred else max(self.sd / spread, self.reach / _size(x))


@dataclass(frozen=True, repr=False)
class Piece(Stored):
    """An immutable part of a model. Its parameters are named `<name>_<keyword>`."""

    _kind = "piece"
    keywords: ClassVar[tuple[str, ...]] = ()  # the fields that are parameters

    def __post_init__(self) -> None:
        make_plain(self, besides=self.keywords)
        for keyword in self.keywords:
            given = normalise(getattr(self, keyword), f"{type(self).__name__}'s {keyword}")
            object.__setattr__(self, keyword, given)
        for switch in (field.name for field in dataclasses.fields(self) if field.type is bool):
            given = getattr(self, switch)  # the word "no" would count as true
            if not (isinstance(given, int | None) and given in _SWITCHES):
                kind = type(self).__name__
                raise TypeError(f"{kind}'s {switch} should be True or False, not {given!r}.")

    @property
    def label(self) -> str:
        """The name that its parameters and paths carry."""
        raise NotImplementedError

    def full_name(self, keyword: str) -> str:
        return f"{self.label}_{keyword}"

    def parameter(self, keyword: str, **details: Unpack[Details]) -> Parameter:
        return Parameter(self.full_name(keyword), keyword, getattr(self, keyword), **details)

    def scale(self, keyword: str, size: PerElement[float], **details: Unpack[Details]) -> Parameter:
        """A standard deviation that is unlikely to be much above `size`."""
        usual: Details = {"bounds": POSITIVE, "role": "scale"}
        if isinstance(size, tuple):
            usual |= {"default": tuple(map(HalfNormal, size)), "guess": tuple(s / 3 for s in size)}
        else:
            usual |= {"default": HalfNormal(size), "guess": size / 3}
        return self.parameter(keyword, **usual | details)

    def __repr__(self) -> str:
        shown = []
        for field in sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True):
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING or (field.name == "when" and value is not None):
                shown.append(repr(value))
            elif type(value) is not type(field.default) or value != field.default:
                shown.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


class MovingVariance(Piece):
    """What the `variance=` of a component or a family takes: `SV` or `GARCH`."""
