import html
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import bayes_ssm as bs

NAME = "<b>Sales</b> & $x^$ </title><script>document.title='ran'</script> é"
REGRESSOR = "<i>law</i>"

# The report runs no script, so a page of the test's own frames it and takes the measurements.
PROBE = """<meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" style="width: 400px" onload="
  const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
  found.textContent = JSON.stringify({
    title: page.title,
    headings: all('h1, h2').map(each => each.innerText),
    pictures: all('img').map(each => each.naturalWidth),
    foreign: all('script, b, i, link, [href], [src]:not([src^=data])').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    rows: all('tbody tr').map(row => [...row.cells].map(cell => cell.innerText)),
    text: page.body.innerText,
    command: page.getElementById('command').innerText,
  })"></iframe>"""


@pytest.fixture
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("there is no Chromium here (on Debian: apt-get install chromium)")

    def look(folder):
        (folder / "probe.html").write_text(PROBE)
        flags = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"]
        flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        flags += [f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
        done = subprocess.run([program, *flags], capture_output=True, timeout=120, check=True)
        found = re.search(r'<pre id="found">(.*?)</pre>', done.stdout.decode(), re.DOTALL)
        return json.loads(html.unescape(found[1]))

    return look


def test_the_report_stands_alone_in_a_browser_and_its_command_repeats_it(browser, cli, tmp_path):
    data = bs.datasets.load("seatbelts").rename(columns={"drivers": NAME, "law": REGRESSOR})
    data.assign(**{NAME: data[NAME][:-2]}).to_csv("my data.csv")
    model = ("--model", f"level + regression('{REGRESSOR}')", "--forecast", 2)
    cli("fit", "my data.csv", "--column", NAME, *model, "--draws", 50, "--out", "a")
    (alone := tmp_path / "alone").mkdir()
    shutil.copy("a/report.html", alone)
    page, fit = browser(alone), bs.load("a/fit.nc")

    assert page["title"].startswith(NAME)
    assert page["headings"][0] == NAME
    assert {"Forecast", "Convergence", "Residuals"} < set(page["headings"])
    assert [width > 500 for width in page["pictures"]] == [True] * 3
    assert (page["foreign"], page["overflow"]) == (0, 0)
    rows, beta = {row[0]: row for row in page["rows"]}, f"regression_beta[{REGRESSOR}]"
    assert float(rows[beta][1]) == pytest.approx(fit.summary()["mean"][beta], rel=1e-3)
    assert rows[beta][-1] == fit.priors[beta]
    assert "1984-12-01" in rows
    assert "This fit is doubtful" in page["text"]
    assert "They are serially correlated" in page["text"]

    before = Path("a/summary.csv").read_text("utf-8")
    cli(*shlex.split(page["command"])[1:])
    assert Path("a/summary.csv").read_text("utf-8") == before
