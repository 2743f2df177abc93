"""`NonparametricRegression` as scikit-learn's estimators. It needs `bayes-ssm[sklearn]`."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.multiclass import check_classification_targets, type_of_target
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "bayes_ssm.sklearn needs scikit-learn 1.6 or later: pip install 'bayes-ssm[sklearn]'."
    ) from error

from bayes_ssm.families import Binomial, Normal
from bayes_ssm.families.base import Family
from bayes_ssm.models.nonparametric.arguments import Smooths
from bayes_ssm.models.nonparametric.model import NonparametricRegression
from bayes_ssm.models.nonparametric.terms import Smooth

__all__ = ["AdditiveClassifier", "AdditiveRegressor"]

_FEWEST_VALUES, _BATCH = 10, 2000


def _regressors(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "f":
        return pd.get_dummies(column.astype(str), drop_first=True).to_numpy(float)
    return ((column - column.mean()) / (column.std() or 1.0)).to_numpy()[:, None]


def _informative(table: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The columns that earlier ones do not span, while there are rows to spare, and their span."""
    kept, span = list[str](), np.ones((len(table), 1))
    for name in table:
        wider = np.c_[span, _regressors(table[name])]
        if (
            span.shape[1]
            < np.linalg.matrix_rank(wider, rtol=1e-6)
            == wider.shape[1]
            < len(table) - 1
        ):
            kept, span = [*kept, str(name)], wider
    return kept, span


class _Additive(BaseEstimator):
    smooth: Smooths | None
    linear: Sequence[str] | None
    groups: Sequence[str] | None
    draws: int
    chains: int
    random_state: int | np.random.RandomState | None

    def _table(
        self, X: ArrayLike, y: ArrayLike | str = "no_validation"
    ) -> tuple[pd.DataFrame, np.ndarray]:
        fitting = not (isinstance(y, str) and y == "no_validation")
        if isinstance(X, pd.DataFrame) and any(kind.kind not in "fiub" for kind in X.dtypes):
            validate_data(self, X, y, reset=fitting, skip_check_array=True)
            table = X.astype(dict.fromkeys(X.select_dtypes(["number", "bool"]), float))
            target = column_or_1d(y, warn=True) if fitting else np.zeros(0)
        else:
            found = validate_data(
                self, X, y, reset=fitting, dtype=float, ensure_min_samples=1 + 3 * fitting
            )
            table, target = (
                (pd.DataFrame(found[0]), found[1])
                if fitting
                else (pd.DataFrame(found), np.zeros(0))
            )
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(table.shape[1])])
        return table.set_axis(list(names), axis=1).reset_index(drop=True), target

    def _sample(self, table: pd.DataFrame, y: np.ndarray, family: Family | None) -> None:
        smooth, linear = self.smooth, self.linear
        if smooth is None:
            given = NonparametricRegression("_", 2, linear, family, groups=self.groups)
            names, span = _informative(table.drop(columns=list(given.columns), errors="ignore"))
            counts = table[names].select_dtypes("float").nunique()
            if counts.empty:
                raise ValueError("X has no column of numbers that varies, so nothing to smooth.")
            chosen = list(counts.index[counts >= _FEWEST_VALUES]) or [counts.idxmax()]
            smooth = [Smooth(x, min(2, int(counts[x]) - 1)) for x in chosen]
            linear = [*(given.linear or ()), *(x for x in names if x not in chosen)]
            if family is None and np.std(y - span @ np.linalg.lstsq(span, y)[0]) <= 1e-9 * y.std():
                family = Normal(1e-6 * y.std() or 1e-6)  # there is no noise to measure
        model = NonparametricRegression(smooth, 2, linear, family, groups=self.groups)
        self.fit_ = model.fit(
            y,
            table,
            parameterisation="joint",  # its curves are stored, so each row's answer is its own
            draws=self.draws,
            tune=self.draws,
            chains=self.chains,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            progress=False,
        )

    def _moments(self, X: ArrayLike, of: str) -> np.ndarray:
        """The posterior mean and sd at each row."""
        check_is_fitted(self)
        table = self._table(X)[0]
        parts = (table[start : start + _BATCH] for start in range(0, len(table), _BATCH))
        each = (self.fit_.predict(part, of=of).draws.values for part in parts)
        return np.hstack([[x.mean(axis=(0, 1)), x.std(axis=(0, 1))] for x in each])


class AdditiveRegressor(RegressorMixin, _Additive):
    """A Bayesian additive regression.

    Parameters
    ----------
    smooth : str, Smooth or Surface, or a list of them, optional
        By default, each column with ten or more distinct numbers. The others are then linear,
        and any that earlier ones span are left out. An array's columns are "x0", "x1" and so on.
    linear, groups : list of str, optional
        As for `NonparametricRegression`.
    family : Family, optional
        By default `Normal()`.
    draws, chains : int
        Each chain tunes for as many draws as it keeps.
    random_state : int or RandomState, optional
        The seed.

    Attributes
    ----------
    fit_ : Fit
        The posterior, with its bands, plots and warnings.
    """

    def __init__(
        self,
        smooth: Smooths | None = None,
        *,
        linear: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        family: Family | None = None,
        draws: int = 1000,
        chains: int = 2,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.smooth, self.linear, self.groups, self.family = smooth, linear, groups, family
        self.draws, self.chains, self.random_state = draws, chains, random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Sample the posterior."""
        table, target = self._table(X, y)
        self._sample(table, np.asarray(target, float), self.family)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The posterior mean of y's mean, and with `return_std` the sd of a new y."""
        mean = self._moments(X, "mean")[0]
        return (mean, self._moments(X, "observation")[1]) if return_std else mean


class AdditiveClassifier(ClassifierMixin, _Additive):
    """A Bayesian additive logit for two classes. For more, use `OneVsRestClassifier`.

    Parameters
    ----------
    smooth, linear, groups, draws, chains, random_state
        As for `AdditiveRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The two labels. The signal is the log odds of the second.
    fit_ : Fit
        The posterior, with its bands, plots and warnings.
    """

    def __init__(
        self,
        smooth: Smooths | None = None,
        *,
        linear: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        draws: int = 1000,
        chains: int = 2,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.smooth, self.linear, self.groups = smooth, linear, groups
        self.draws, self.chains, self.random_state = draws, chains, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Sample the posterior."""
        table, target = self._table(X, y)
        check_classification_targets(target)
        if (kind := type_of_target(target, input_name="y")) != "binary":
            raise ValueError(
                f"Only binary classification is supported, and y is {kind}. Wrap this estimator "
                "in sklearn.multiclass.OneVsRestClassifier."
            )
        self.classes_, codes = np.unique(target, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class, so there is nothing to tell apart.")
        self._sample(table, codes, Binomial())
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The posterior predictive probability of each class."""
        second = self._moments(X, "probability")[0]
        return np.c_[1 - second, second]

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The more probable class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
