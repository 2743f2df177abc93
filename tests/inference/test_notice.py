"""A long fit says so as it starts. The limit is lowered here, so that a short one does."""

import numpy as np
import pytest

import bayes_ssm as bs
from bayes_ssm.inference import progress
from bayes_ssm.inference.method import Method
from bayes_ssm.workflow.mixing.runs import bind

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
Y, SHORT = np.random.default_rng(0).normal(size=(80, 2)), {"draws": 10, "tune": 10, "chains": 1}


@pytest.mark.parametrize(
    ("parts", "y", "options", "advice"),
    [
        (bs.Level() + bs.Seasonal(30), Y[:, 0], {}, "try Seasonal(30, harmonics=6)"),
        (bs.Level(), Y[:, 0], {"sampler": "nuts"}, "The default sampler"),
        (bs.Level(), Y, {}, "bs.fit_many"),
        (bs.VAR(1), Y, {}, "Normal(sigma=0)"),
    ],
)
def test_it_gives_an_estimate_and_the_cheaper_way(parts, y, options, advice, capsys, monkeypatch):
    monkeypatch.setattr(progress, "LONG", 0.0)
    bs.StateSpace(parts).fit(y, **SHORT, **options, seed=1)
    first = capsys.readouterr().err.splitlines()[0]
    assert first.startswith("This fit will take about")
    assert advice in first
    bs.StateSpace(parts).fit(y, **SHORT, **options, seed=1, progress=False)
    assert "This fit" not in capsys.readouterr().err


def test_it_speaks_again_only_if_it_was_far_too_hopeful(capsys):
    notice = progress.Notice(lambda: None)
    for seconds in (5, 42, 100, 400, 9000):
        notice(seconds)
    said = [line.split(".")[0][25:] for line in capsys.readouterr().err.splitlines()]
    assert said == ["40 seconds", "7 minutes", "2 hours"]


def test_ten_years_of_hours_are_refused_only_where_covariances_are_held():
    model = bs.StateSpace(bs.Level() + bs.Seasonal(24) + bs.Seasonal(168, harmonics=6) + bs.AR(1))
    y = np.random.default_rng(0).normal(size=87_600)
    problem = bind(model, y, None)
    assert problem.choose(Method.of("auto", "auto", "auto")).sampler == "gibbs"
    with pytest.raises(ValueError, match="too large"):
        problem.choose(Method.of("nuts", "auto", "auto"))
