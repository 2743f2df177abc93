import os
import signal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.kernels.cores import cores
from bayes_ssm.workflow.executors import run_tasks
from bayes_ssm.workflow.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

LEVEL = bs.StateSpace(bs.Level())
QUICK = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "steps": 2}
DATES = pd.date_range("2020-01-01", periods=40, freq="MS", name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 12)).cumsum(0), DATES)
WIDE = WIDE.add_prefix("s")
FEW = WIDE[["s0", "s1", "s2"]]
LONG = FEW.reset_index().melt("date", var_name="shop", value_name="sales")


@pytest.fixture(scope="module")
def here():
    return bs.fit_many(LEVEL, WIDE, workers=1, **QUICK)


def assert_same(many, here):
    names = sorted(many)
    assert_frame_equal(many.summary().loc[names], here.summary().loc[names], check_exact=True)
    assert_frame_equal(many.forecasts().loc[names], here.forecasts().loc[names], check_exact=True)


def test_a_series_gets_the_fit_that_it_would_alone(here):
    seed = here["s1"].seed
    alone = LEVEL.fit(WIDE.s1, draws=100, tune=100, chains=2, seed=seed, progress=False)
    assert_frame_equal(here.summary().loc["s1"], alone.summary(), check_names=False)
    assert_frame_equal(here.forecasts().loc["s1"], alone.forecast(2).summary(), check_freq=False)
    assert seed != here["s2"].seed


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (FEW.iloc[::-1, ::-1], {}),
        (dict(FEW.items()), {}),
        (FEW.to_xarray(), {}),
        (LONG.sample(frac=1, random_state=0), {"by": "shop"}),
        (LONG.set_index(["shop", "date"]), {"by": "shop"}),
        (LONG.assign(other=1), {"by": "shop", "column": "sales", "time": "date"}),
        (pl.from_pandas(LONG), {"by": "shop"}),
    ],
    ids=["reversed", "dict", "xarray", "shuffled", "two levels", "named", "polars"],
)
def test_neither_the_tables_form_nor_its_other_series_matter(data, options, here):
    many = bs.fit_many(LEVEL, data, workers=1, **options, **QUICK)
    assert len(many) == 3
    assert_same(many, here)


def test_regressors_may_be_shared_or_columns_of_the_table():
    model, x = bs.StateSpace(bs.Level() + bs.Regression(["s9"])), WIDE[["s9"]]
    shared = bs.fit_many(model, FEW[:-2], x, workers=1, **QUICK)
    inside = bs.fit_many(model, x.join(FEW[:-2]), workers=1, **QUICK)
    assert shared.forecasts().index[-1] == ("s2", DATES[-1])
    assert_same(inside, shared)


def test_failed_series_are_reported_and_the_others_kept(here):
    data = FEW.assign(flat=1.0, endless=np.inf, text="a", empty=np.nan)
    with pytest.warns(bs.FitWarning, match="4 of 7 series failed"):
        many = bs.fit_many(LEVEL, data, workers=1, **QUICK)
    causes = {"flat": "constant", "endless": "infinite", "text": "numeric", "empty": "all missing"}
    assert all(cause in many.status().message[name] for name, cause in causes.items())
    assert list(many) == list(FEW)
    assert_same(many, here)


def after_saving(monkeypatch, count, action):
    put, saved = Store.put, []

    def watched(*arguments):
        saved.append(put(*arguments))
        if len(saved) == count:
            action()

    monkeypatch.setattr(Store, "put", watched)


def test_a_rerun_fits_only_what_is_missing_damaged_or_changed(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    def run(data, model=LEVEL):
        return bs.fit_many(model, data, out=tmp_path, workers=1, **QUICK | {"seed": None})

    data = FEW.rename(columns={"s0": "../a", "s1": "..\\a"})
    after_saving(monkeypatch, 2, interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(data)
    many = run(data)
    assert list(many.status().status) == ["resumed", "resumed", "fitted"]
    assert_same(many, bs.fit_many(LEVEL, data, workers=1, **QUICK | {"seed": many.seed}))
    assert_frame_equal(many["../a"].summary(), many.summary().loc["../a"], check_names=False)

    Store(tmp_path).fit_path("../a").write_bytes(b"cut short")
    assert list(run(data.assign(s2=data.s2 + 1)).status().status) == ["fitted", "resumed", "fitted"]
    assert set(run(data, bs.StateSpace(bs.Level(True))).status().status) == {"fitted"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG, {"by": "shops"}, "Did you mean 'shop'"),
        (LONG.assign(other=1), {"by": "shop"}, "column="),
        (LONG.assign(shop=LONG.shop[1:]), {"by": "shop"}, "empty in some rows"),
        (FEW[["s0", "s0"]], {}, "Two series"),
        (FEW[[]], {}, "no series"),
        (FEW.s0, {}, "DataFrame"),
        (FEW, {"client": "somewhere"}, "Client"),
        (FEW, {"draws": 0}, "draws"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_requests_are_refused(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.fit_many(LEVEL, data, **options)


def test_local_processes_give_the_same_numbers(here):
    many = bs.fit_many(LEVEL, WIDE, workers=2, **QUICK)
    assert len(many) == 12
    assert_same(many, here)


def test_one_worker_uses_one_core(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("bayes_ssm.kernels.cores.cpu_quota", lambda: None)
    monkeypatch.setattr(bs.StateSpace, "fit", lambda *_, **__: int(f"on {cores()} cores"))
    monkeypatch.setattr("bayes_ssm.workflow.many.check_fit", lambda *_: None)
    model, data = bs.StateSpace(bs.Level()), {"a": np.arange(9.0)}
    assert "on 1 cores" in bs.fit_many(model, data, workers=1).failures["a"]
    assert "on 8 cores" in bs.fit_many(model, data).failures["a"]


def test_a_task_that_kills_its_process_fails_alone():
    parent = os.getpid()

    def work(k):
        if k == 3 and os.getpid() != parent:
            os._exit(1)
        return k * k

    outcomes = sorted(run_tasks(work, ((k, (k,)) for k in range(9)), 9, workers=2))
    assert [each.value for each in outcomes] == [0, 1, 4, None, 16, 25, 36, 49, 64]
    assert "died" in outcomes[3].error


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_gives_the_same_numbers_though_a_worker_is_killed(client, here, tmp_path, monkeypatch):
    pids = set(client.run(os.getpid).values())
    assert len(pids - {os.getpid()}) == 2
    after_saving(monkeypatch, 3, lambda: os.kill(min(pids), signal.SIGKILL))
    many = bs.fit_many(LEVEL, WIDE, client=client, out=tmp_path, **QUICK)
    assert min(pids) not in client.run(os.getpid, on_error="ignore").values()
    assert len(many) == len(list(tmp_path.glob("series/*.nc"))) == 12
    assert_same(many, here)


def test_a_backtest_on_a_scheduler_is_the_local_one(client, tmp_path):
    words = ["backtest", "nile", "--origins", "3", "--draws", "100", "--seed", "1", "--out"]
    assert main([*words, str(tmp_path / "a"), "--workers", "1"]) == 0
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert main([*words, str(tmp_path / "b"), "--scheduler", client.scheduler.address]) == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == before + 3
    assert (tmp_path / "a/scores.csv").read_text() == (tmp_path / "b/scores.csv").read_text()
