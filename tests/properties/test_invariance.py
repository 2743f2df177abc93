"""What must hold for any model, on models that are composed at random."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

N = 48
DATES = pd.date_range("2000", periods=N + 2, freq="MS")
X = pd.DataFrame(np.random.default_rng(0).normal(1, 1, (N + 2, 3)), DATES, list("uvz"))
MEANS = [bs.Level(), bs.Level(drift=True), bs.Trend(), bs.Trend(damped=True), bs.Intercept()]
MEANS += [bs.AR(1, mean=True, name="centre")]
OTHERS = [  # at most one of each list
    [bs.Seasonal(4), bs.Seasonal(3, "dummy"), bs.Seasonal(4, "balanced"), bs.Seasonal(5.5)],
    [bs.Cycle(), bs.AR(2), bs.ARIMA((1, 0, 1)), bs.AR(1, times="z")],
    [bs.Regression(["u", "v"]), bs.Regression(["u"], varying=True)],
    [bs.Intervention("2002-02"), bs.Easter()],
]
KINDS = ("gaussian", "several", "score", "garch")


class Case(NamedTuple):
    model: object
    y: pd.Series | pd.DataFrame
    params: dict

    @property
    def X(self):
        return X if self.model.columns else None

    @property
    def problem(self):
        return self.model._bind(self.model._prepare(self.y, self.X, "auto"))

    def loglike(self, **changes):
        model, y, params = self._replace(**changes)
        return model.loglike(y, params, self.X)


@st.composite
def cases(draw, kinds=KINDS):
    kind, rng = draw(st.sampled_from(kinds)), np.random.default_rng(draw(st.integers(0, 2**32)))
    others = [draw(st.sampled_from([None, *each])) for each in OTHERS]
    parts = [draw(st.sampled_from(MEANS)), *filter(None, others)]
    y = pd.DataFrame(rng.normal(size=(N, 2)).cumsum(axis=0), DATES[:N], ["a", "b"])
    y = y.mask(rng.random(y.shape) < draw(st.sampled_from([0, 0.1])))
    if kind == "several":
        noise = bs.Each(bs.Normal(), correlated=draw(st.booleans()))
        model = bs.StateSpace(parts + draw(st.sampled_from([[], [bs.Common(bs.AR(1))]])), noise)
    elif kind == "score":
        family = draw(st.sampled_from([bs.Normal(), bs.StudentT(), bs.EGB2(symmetric=True)]))
        model = bs.ScoreDriven(parts, family)
    else:
        model = bs.StateSpace(parts, bs.Normal(variance=bs.GARCH() if kind == "garch" else None))
    case = Case(model, y if kind == "several" else y.a, {})
    space = case.problem.space
    guess = space.guess()
    theta = np.where(
        guess, guess * rng.uniform(0.8, 1, space.size), rng.uniform(0, 0.3, space.size)
    )
    return case._replace(params=space.split(theta))


def converted(name, value, a, b):
    """A parameter in the units of a y + b."""
    if name in ("intercept", "centre_mean"):
        return a * value + b
    if name == "level_start":
        return a * value + b * np.eye(np.size(value))[0].reshape(np.shape(value))
    if name.endswith(("beta", "drift", "start")) and "garch" not in name:
        return a * value
    return value * abs(a) ** {"sigma": 1, "omega": 2}.get(name.rpartition("_")[2], 0)


UNITS = st.tuples(st.sampled_from([1e-6, -0.03, 7.0, -1e5]), st.sampled_from([0, 40, -1000]))


@settings(max_examples=25)
@given(cases(), UNITS)
def test_other_units_change_the_likelihood_by_their_jacobian(case, units):
    a, b = units[0], units[0] * units[1]
    params = {name: converted(name, x, a, b) for name, x in case.params.items()}
    count = np.isfinite(case.y).to_numpy().sum() - case.problem.n_diffuse
    found = case.loglike(y=a * case.y + b, params=params) + count * np.log(abs(a))
    assert found == pytest.approx(case.loglike(), rel=1e-8)


@settings(max_examples=25)
@given(cases(("gaussian", "score", "garch")), UNITS)
def test_default_priors_follow_the_units(case, units):
    a, b = units[0], units[0] * units[1]
    other = case._replace(y=a * case.y + b)
    for old, new in zip(case.problem.space.free, other.problem.space.free, strict=True):
        x = case.params[old.name]
        moved, stretched = converted(old.name, x, a, b), converted(old.name, 1.0, abs(a), 0)
        before = [p.logpdf(v) for p, v in zip(old.priors, np.ravel(x), strict=True)]
        after = [p.logpdf(v) for p, v in zip(new.priors, np.ravel(moved), strict=True)]
        assert after + np.log(stretched) == pytest.approx(before, abs=1e-8), old.name


@settings(max_examples=25)
@given(cases(("gaussian", "several")), st.integers(0, N - 1))
def test_a_gap_is_its_value_integrated_out(case, t):
    def at(value):
        y = case.y.copy()
        y.iloc[(t, 0)[: y.ndim]] = value
        return case.loglike(y=y)

    low, middle, high = at(-1.0), at(0.0), at(1.0)  # of a parabola
    slope, curvature = (high - low) / 2, 2 * middle - low - high
    integral = middle + slope**2 / (2 * curvature) + np.log(2 * np.pi / curvature) / 2
    assert at(np.nan) == pytest.approx(integral, rel=1e-8)


@settings(max_examples=20)
@given(cases(), st.sets(st.integers(1, N - 2), min_size=1, max_size=5))
def test_absent_rows_are_gaps_and_gaps_at_the_end_say_nothing(case, rows):
    short = case.y.drop(DATES[sorted(rows)])
    shuffled = short.sample(frac=1, random_state=0)
    assert case.loglike(y=shuffled) == pytest.approx(case.loglike(y=short.reindex(DATES)), rel=1e-9)


@settings(max_examples=20)
@given(cases(), st.data())
def test_the_order_of_components_does_not_matter(case, data):
    parts = data.draw(st.permutations(case.model.components))
    other = case._replace(model=dataclasses.replace(case.model, components=parts))
    assert other.loglike() == pytest.approx(case.loglike(), rel=1e-9)
    assert other.problem.space.describe() == case.problem.space.describe()


@settings(max_examples=6)
@given(cases())
def test_a_saved_fit_is_the_same_fit(tmp_path_factory, case):
    fit = case.model.fit(case.y, case.X, draws=8, tune=3, chains=1, seed=0, progress=False)
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    loaded = bs.load(path)
    assert loaded.model == case.model
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert loaded.components(seed=1).identical(fit.components(seed=1))
    first, second = (each.forecast(2, case.X, seed=1).draws for each in (loaded, fit))
    assert first.identical(second)
