"""Each report, alone in a folder and in a real browser, at a desktop's width and a phone's."""

import html
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.cli import report

NAME = "<b>Sales</b> & $x^$ </title><script>document.title='ran'</script> é 売上 \x1b"
REGRESSOR = "<i>law</i>"
QUICK = ("--draws", 50, "--tune", 100, "--chains", 2)
BELTS = bs.datasets.load("seatbelts").rename(columns={"drivers": NAME, "law": REGRESSOR})

# A page of the test's own frames the report at each width, and takes the measurements.
PROBE = """<meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" style="width: 1100px"></iframe>
<iframe src="report.html" style="width: 375px"></iframe>
<script>onload = () => found.textContent = JSON.stringify([0, 1].map(k => {
  const page = frames[k].document, all = query => [...page.querySelectorAll(query)];
  const rows = () => all('tbody tr').map(row => [...row.cells].map(cell => cell.innerText));
  const source = each => new TextDecoder().decode(
    Uint8Array.from(atob(each.currentSrc.split(',')[1]), x => x.charCodeAt(0)));
  const drawing = each => new DOMParser().parseFromString(source(each), 'image/svg+xml');
  return {
    title: page.title,
    headings: all('h1, h2').map(each => each.innerText),
    findings: all('.findings li').map(each => each.innerText),
    shrunk: all('img').map(each => each.naturalWidth && each.width / each.naturalWidth),
    drawn: all('img').flatMap(each => [...drawing(each).querySelectorAll('text')])
      .map(each => each.textContent).join(''),
    foreign: all('b, i, link, [href], [src]:not([src^=data])').length,
    scripts: all('script').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    rows: rows(),
    text: page.body.innerText,
    command: page.getElementById('command').innerText,
    sorted: Object.fromEntries(all('th button').map(each => [
      each.innerText, [0, 1].map(() => (each.click(), rows().map(row => row[0])))])),
  }
}))</script>"""


@pytest.fixture
def browser(tmp_path):
    """What a report shows on a desktop, having checked what every report must do at both widths."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("there is no Chromium here (on Debian: apt-get install chromium)")

    def look(path, scripts=0):
        (folder := tmp_path / "alone").mkdir()
        shutil.copy(path, folder / "report.html")
        (folder / "probe.html").write_text(PROBE)
        flags = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"]
        flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        flags += [f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
        done = subprocess.run([program, *flags], capture_output=True, timeout=120, check=True)
        found = re.search(r'<pre id="found">(.*?)</pre>', done.stdout.decode(), re.DOTALL)
        pages = json.loads(html.unescape(found[1]))
        for page in pages:
            assert page["title"].endswith("bayes-ssm report")
            assert (page["foreign"], page["scripts"], page["overflow"]) == (0, scripts, 0)
            assert min(page["shrunk"]) > 0.75  # each picture loads, and its text can be read
            assert NAME in page["text"]
            assert "".join(NAME[:-1].split()) in "".join(page["drawn"].split())
            assert "Shape: a plain table." in page["text"]
        return pages[0]

    return look


def test_a_fit(browser, cli):
    BELTS.assign(**{NAME: BELTS[NAME][:-2]}).to_csv("my data.csv")
    model = f"intercept + seasonal(12, sigma=0) + regression('{REGRESSOR}')"
    words = ("--column", NAME, "--log", "--model", model, "--forecast", 2, *QUICK)
    cli("fit", "my data.csv", *words, "--out", "a")
    page, fit = browser("a/report.html"), bs.load("a/fit.nc")

    assert page["headings"] == [
        *(NAME, "Forecast", "Effects", "Seasonal pattern", "Seasonally adjusted"),
        *("Outliers and breaks", "What to try next", "Data and components"),
        *("Parameters and priors", "Convergence", "Residuals", "How the file was read"),
        "To reproduce",
    ]
    assert len(page["shrunk"]) == 7
    assert page["findings"] == fit.findings(fit.forecast(2, BELTS))
    rows, beta = {row[0]: row for row in page["rows"]}, f"regression_beta[{REGRESSOR}]"
    assert float(rows[beta][1]) == pytest.approx(fit.summary()["mean"][beta], rel=1e-3)
    assert rows[beta][-1] == fit.priors[beta]
    expected = pd.read_csv("a/forecast.csv").exp_median.iloc[-1]
    assert rows["1984-12-01"][1] == f"{expected:,.0f}"
    assert "This fit is doubtful" in page["text"]
    assert "They are serially correlated" in page["text"]
    assert fit.advice().options in page["text"]


def test_the_command_in_a_report_repeats_it_and_the_adjusted_series_is_a_file(cli, no_figures):
    words = ("fit", "airline", "--log", *QUICK, "--out", "a", "--model")
    assert "seasonally_adjusted.csv" in cli(*words, "trend + seasonal(12) + intervention('1955')")
    table, fit = pd.read_csv("a/seasonally_adjusted.csv"), bs.load("a/fit.nc")
    np.testing.assert_allclose(table["mean"], fit.seasonally_adjusted().summary()["mean"])
    np.testing.assert_allclose(table["exp_median"], np.exp(table["median"]))

    before, page = (
        Path("a/summary.csv").read_text("utf-8"),
        Path("a/report.html").read_text("utf-8"),
    )
    cli(*shlex.split(html.unescape(re.search('id="command">(.*?)<', page)[1]))[1:])
    assert Path("a/summary.csv").read_text("utf-8") == before

    assert "seasonally_adjusted.csv" not in cli(*words, "level")
    assert not Path("a/seasonally_adjusted.csv").exists()


def test_a_backtest(browser, cli):
    BELTS.to_csv("a.csv")
    models = ("--model", "intercept", "--model", "level + seasonal(12, sigma=0)")
    words = ("--horizon", 2, "--origins", 2, "--workers", 1, *QUICK, "--seed", 1)
    cli("backtest", "a.csv", "--column", NAME, *models, *words, "--out", "a")
    page, scores = browser("a/report.html"), pd.read_csv("a/scores.csv")
    crps = scores.groupby("model").crps.mean()
    assert page["findings"][0].startswith(f"The best model, {models[-1]}, forecasts {NAME}")
    assert f"is {abs(1 - crps[models[-1]] / crps['seasonal naive']):.0%} " in page["findings"][0]
    assert "too short a time to rule out luck" in page["findings"][1]
    assert [row[0] for row in page["rows"][:3]] == list(crps.sort_values().index)


def test_an_impact(browser, cli):
    BELTS.to_csv("a.csv")
    words = ("--log", "--model", "level + seasonal(12, sigma=0)", "--at", "1983-02", *QUICK)
    cli("impact", "a.csv", "--column", NAME, *words, "--seed", 1, "--out", "a")
    page, effect = browser("a/report.html"), pd.read_csv("a/effect.csv", index_col=0)
    said = float(re.search(r"differed by (\S+)%", page["findings"][0])[1])
    assert said == pytest.approx(100 * np.expm1(effect["median"]["average"]), abs=0.5)
    assert page["findings"][0].startswith("From Feb 1983 to Dec 1984")
    assert page["rows"][0][:2] == ["1983-02-01", f"{BELTS[NAME]['1983-02-01']:,}"]


def test_many_series_come_worst_first_and_can_be_sorted(browser, cli):
    rng = np.random.default_rng(0)
    calm = pd.Series(np.exp(rng.normal(2, 0.1, len(BELTS))), BELTS.index)
    BELTS[[NAME, REGRESSOR]].assign(calm=calm).iloc[:, ::-1].to_csv("a.csv")
    words = ("--wide", "--log", "--model", "intercept", "--forecast", 2, "--workers", 1)
    cli("fit", "a.csv", *words, "--seed", 1, "--out", "a", code=1)
    page = browser("a/report.html", scripts=1)
    assert [row[:2] for row in page["rows"]] == [
        [REGRESSOR, "failed"],
        [NAME, "poor fit"],
        ["calm", "no fault"],
    ]
    assert page["rows"][1][7] == f"{BELTS[NAME].iloc[-1]:,}"
    assert page["sorted"]["last value"] == [["calm", NAME, REGRESSOR], [NAME, "calm", REGRESSOR]]
    assert page["sorted"]["verdict"][1] == ["calm", NAME, REGRESSOR]


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_same_reports_in_python(no_figures, tmp_path):
    y, model = bs.datasets.load("nile").flow, bs.StateSpace(bs.Level())
    quick = {"draws": 50, "tune": 50, "chains": 2, "seed": 1, "progress": False}
    assert "<h1>Backtest of flow" in bs.backtest(model, y, origins=2, workers=1, **quick).report()
    found = bs.impact(model, y, at=1899, **quick)
    assert "From 1899 to 1970, flow differed by -" in found.report()
    report.write_report(tmp_path, found.fit, None, ["A check."], ["A warning."], "a command")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("A check.", "A warning.", "a command"))

    many = bs.fit_many(
        model, {"a": y, 2: y[::-1].to_numpy()}, steps=2, out=tmp_path, workers=1, **quick
    )
    before = many.overview()
    for record in many._records.values():  # as an earlier release left them
        del record["tests"]
    pd.testing.assert_frame_equal(many.overview(), before)
    assert before["p_serial"]["a"] == many["a"].residual_tests()["pvalue"].iloc[0]
    assert "Of 2 series, 2 could be fitted" in many.report()


def test_a_png_says_once_that_a_font_is_lacking(cli, no_figures, monkeypatch):
    monkeypatch.setattr("bayes_ssm.results.fonts._family_with", lambda _: None)
    BELTS.to_csv("a.csv")
    assert cli("fit", "a.csv", "--column", NAME, *QUICK).count("No font here has") == 1


def test_another_command_spares_the_report_of_a_fit(cli, no_figures):
    cli("fit", "nile", *QUICK, "--out", ".")
    before = Path("report.html").read_bytes()
    assert "impact.html" in cli("impact", "nile", "--at", 1899, *QUICK, "--out", ".")
    assert Path("report.html").read_bytes() == before
