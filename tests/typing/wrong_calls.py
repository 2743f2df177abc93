"""Each line of `wrong` is a mistake that mypy and pyright must both reject. It is never run."""

import pandas as pd

import bayes_ssm as bs

y, X = pd.Series([1.0]), pd.DataFrame({"x": [1.0]})
model = bs.StateSpace(bs.Level())


def wrong() -> None:
    bs.Levl()
    bs.stats.ljung_bocks(y)
    bs.priors.Normel(0, 1)
    bs.Level(sigma="big")
    bs.Level(sigmas=1.0)
    bs.Level(variance="sv")
    bs.Level() + 1
    bs.ARIMA("101")
    bs.Regression([1, 2])
    bs.priors.Normal("0", 1)
    bs.Poisson(exposure=3)
    bs.StateSpace("level")
    bs.StateSpace(bs.Level(), "poisson")
    bs.StateSpace(bs.Level(), bs.Poisson)
    bs.ScoreDriven(scale=1.0)
    bs.HiddenMarkov("two")
    bs.NonparametricRegression(3)
    model.fit("sales.csv")
    model.fit(y, X=3)
    model.fit(y, draws="many")
    model.fit(y, seed=0.5)
    model.fit(y, parameterisation=1)
    model.loglike(y, [1.0, 2.0])
    model.fit(y).predict()
    model.fit(y).scores()
    model.fit(y).forecast("12")
    model.fit(y).forecast(12).sumary()
    model.fit(y).model.fitt(y)
    model.mle(y).idata
    bs.ScoreDriven(bs.Level()).fit(y).probabilities()
    bs.HiddenMarkov(2).fit(y).scores()
    bs.NonparametricRegression("x").fit(y, X).viterbi()
    bs.backtest(y, model)
    bs.backtest(model, y, drawz=100)
    bs.bootstrap(model.fit(y))
    bs.compare_models([model])
    bs.load(3)
