import contextlib
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ssm as bs
import bayes_ssm.components
from bayes_ssm import priors
from bayes_ssm.cli import formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("level + seasonal(12)", [bs.Level(), bs.Seasonal(12)]),
        (" LEVEL(Sigma=half_normal(0.1))\n", [bs.Level(sigma=priors.HalfNormal(0.1))]),
        ("level(drift=-1e-2, sigma=halfnormal)", [bs.Level(-0.01, sigma=priors.HalfNormal())]),
        ("seasonal(12, form=dummy, sigma=0)", [bs.Seasonal(12, "dummy", sigma=0)]),
        ("seasonal(365.25/7, harmonics=[1, 3])", [bs.Seasonal(365.25 / 7, harmonics=[1, 3])]),
        ("regression(a, log(B), 'c d', e.f)", [bs.Regression(["a", "log(B)", "c d", "e.f"])]),
        (
            "regression([a, b], beta={b: normal(0, 2)})",
            [bs.Regression(["a", "b"], beta={"b": priors.Normal(0, 2)})],
        ),
        ("intervention('1983-02', pulse)", [bs.Intervention("1983-02", "pulse")]),
        ("ar(1, mean=true, times=z)", [bs.AR(1, mean=True, times="z")]),
        ("arima(0, 1, 1)", [bs.ARIMA((0, 1, 1))]),
        ("arima((0,1,1), (0,1,1,12))", [bs.ARIMA((0, 1, 1), (0, 1, 1, 12))]),
        (
            "trend(slope_sigma=on_variance(inverse_gamma(2.5, 0.025)))",
            [bs.Trend(slope_sigma=priors.OnVariance(priors.InverseGamma(2.5, 0.025)))],
        ),
        ("none", []),
    ],
)
def test_a_formula_is_the_model_that_python_would_build(text, expected):
    assert formula.components(text) == expected


def test_a_family_is_not_the_prior_of_the_same_name():
    assert formula.family("normal(sigma=0)") == bs.Normal(sigma=0)


def test_a_newly_registered_component_needs_no_other_change(monkeypatch):
    @dataclass(frozen=True, repr=False)
    class SlowLevel(bs.Level):
        pace: int = 1

    monkeypatch.setattr(bayes_ssm.components, "SlowLevel", SlowLevel, raising=False)
    assert formula.components("slow_level(pace=3)") == [SlowLevel(pace=3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("levl", "Did you mean level"),
        ("level(sgma=1)", "Did you mean sigma"),
        ("level(sigma=halfnorml(1))", "Did you mean halfnormal"),
        ("level(sigma=1, SIGMA=2)", "twice"),
        ("seasonal", "period"),
        ("seasonal(1)", "2 or more"),
        ("seasonal(12", "close every bracket"),
        ("level * seasonal(12)", "where a component should be"),
        ("intervention(1983-02)", "quotes"),
        ("intervention(1983-12)", "quotes"),
        ("seasonal(9**9**9)", "where a number"),
        ("seasonal(1/0)", "where a number"),
        ("level(sigma=open('made', 'w'))", "not a prior"),
        ("__import__('pathlib').Path('made').touch()", "where a component should be"),
        ("level(**{'sigma': 1})", "not a keyword"),
        ("level" + " " * 10_000, "limit is 10,000"),
        ("+".join(["level"] * 101), "limit is 100"),
        ("(" * 21 + "level" + ")" * 21, "limit is 20"),
        ("level(" + "-" * 9000 + "1)", "too long|very long"),
        ("a+" * 4900 + "a", "limit"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_formula_is_refused_and_nothing_runs(text, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        formula.components(text)
    assert not list(tmp_path.iterdir())


WORDS = "level ar arima seasonal regression normal log sigma= ( ) ( ) [ ] { } : , + - / 0 12 'a' x"


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=8))
def test_any_text_gives_a_model_or_a_message(words):
    for text in ("".join(words), f"ar({''.join(words)})", f"regression({''.join(words)})"):
        with contextlib.suppress(ValueError):
            formula.components(text)
