"""The estimators for scikit-learn."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn", minversion="1.6")

from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import bayes_ssm as bs
from bayes_ssm.sklearn import AdditiveClassifier, AdditiveRegressor

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")


@pytest.mark.parametrize("kind", [AdditiveRegressor, AdditiveClassifier])
@pytest.mark.parametrize(
    "options", [{"draws": 30, "chains": 1}, pytest.param({}, marks=pytest.mark.slow)], ids=str
)
def test_check_estimator(kind, options):
    results = check_estimator(kind(**options), on_fail=None, on_skip=None)
    assert len(results) > 40
    assert not {x["check_name"]: x["exception"] for x in results if x["status"] == "failed"}


def test_a_table_with_text_is_cross_validated():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(300), "kind": rng.choice(["a", "b"], 300), "one": 1})
    signal = np.sin(6 * X.x) + (X.kind == "b")
    y, quick = rng.normal(signal, 0.2), {"draws": 200, "random_state": 0}
    best = 1 - np.var(y - signal) / np.var(y)
    assert cross_val_score(AdditiveRegressor(**quick), X, y, cv=3).mean() > best - 0.01
    fitted = AdditiveRegressor(**quick).fit(X, y)
    assert fitted.fit_.model == bs.NonparametricRegression("x", linear="kind")
    assert abs(fitted.predict(X, return_std=True)[1].mean() - 0.2) < 0.03
    labels = np.where(y > 0.5, "yes", "no")
    assert AdditiveClassifier(**quick).fit(X, labels).score(X, labels) > 0.9
