"""Damaged files and formulas give a result or a ValueError, within a cap on time and memory."""

import gzip
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pytest

SECONDS_EACH, MORE_BYTES = 5, 1_000_000_000
PIECES = [*'\n\n,,;\t "#%-.:*<', "", "\n\n", "2020", "M13", "Q5", "Jan", "1e999", "9" * 400]
PIECES += ["Total", "date", "year", "month", "1.5K", "0000-00", "9999-12", "\u0663", "\u00b2", "年"]
OPTIONS = [{"layout": x} for x in ("rows", "columns", "grid")] + [{"header": k} for k in range(4)]
OPTIONS += [{"table": 2}, {"time": False}, {"columns": ["North"]}, {"date_format": "%Y"}]
OPTIONS += [{"missing": ["50"]}, {"delimiter": " "}, {"time": "date"}, {"text": ["South"]}]
FORMULAS = [
    "trend(damped=true) + seasonal(365.25/7, harmonics=[1, 3]) + cycle(period=20)",
    "level(sigma=on_variance(inverse_gamma(2.5, 0.025))) + intervention('1983-02', pulse)",
    "regression(a, log(b), beta={a: normal(0, 2)}) + arima((0,1,1), (0,1,1,12))",
    "each(level) + common(ar(2), loading=[1, 2]) + seasonal(12, form=dummy, sigma=0)",
]
WORDS = [*"()[]{},:=+-/'", "0", "99999999999", "1e308", "inf", "none", "true", "level", "normal"]


def damaged(text, pieces, rng):
    for _ in range(rng.randint(1, 4)):
        at, lines = rng.randrange(len(text) + 1), text.split("\n")
        line = rng.randrange(len(lines))
        text = rng.choice(
            [
                text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 4]) :],
                text[:at] + text[at + rng.randint(1, 30) :],
                text.replace(text[at : at + 2] or ",", rng.choice(pieces)),
                "\n".join(lines[:line] + lines[line + rng.randint(1, 40) :]),
                "\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
            ]
        )
    return text


def files(rng, path):
    import test_cells_and_containers as packed
    import test_shapes as shapes
    from layouts import text

    from bayes_ssm.data.reader import inspect_table

    tables = [x[1] for x in shapes.SHAPES.values()] + [x[0] for x in shapes.STACKS.values()] * 2
    binaries = [packed.stata(), packed.stata(118), packed.zipped(a=packed.CSV)]
    while True:
        if rng.random() < 0.1:
            raw = bytearray(rng.choice([*binaries, gzip.compress(packed.CSV)]))
            for _ in range(rng.randint(1, 3)):
                raw[rng.randrange(len(raw))] = rng.randrange(256)
        else:
            whole = text(rng.choice([*tables, shapes.SERIES]), rng.choice(",,;\t ")).decode()
            raw = damaged(whole, PIECES, rng).encode()
        path.write_bytes(raw)
        options = rng.choice(OPTIONS) if rng.random() < 0.3 else {}
        yield (raw, options), lambda options=options: str(inspect_table(path, **options))


def formulas(rng, _):
    from bayes_ssm.cli import formula

    while True:
        text = rng.choice(rng.choice(FORMULAS).split(" + "))
        if rng.random() < 0.5:
            text = damaged(text, WORDS, rng)
        else:  # a number replaced leaves the syntax whole, and so reaches the classes
            text = text.replace(rng.choice("012"), rng.choice(WORDS[12:]), 1)
        yield text, lambda text=text: formula.components(text)


def fuzz(name, seed, count):
    import resource

    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        cases = globals()[name](random.Random(seed), Path(folder) / "data")
        next(cases)  # the imports are not part of the budget
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        most = pages * resource.getpagesize() + MORE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        for _, (case, run) in zip(range(count), cases, strict=False):
            start = time.process_time()
            try:
                run()
                outcomes["read"] += 1
            except ValueError:
                outcomes["refused"] += 1
            except Exception as error:
                raise AssertionError(repr(case)) from error
            assert time.process_time() - start < SECONDS_EACH, case
    assert min(outcomes["read"], outcomes["refused"]) > count / 20, outcomes
    print(dict(outcomes))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set as Linux does it")
@pytest.mark.parametrize("count", [500, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["files", "formulas"])
def test_damaged_input_gives_a_result_or_a_message(name, count):
    command = [sys.executable, __file__, name, "0", str(count)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60 + count / 10)
    assert done.returncode == 0, done.stderr[-3000:]


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2]))
    fuzz(sys.argv[1], *map(int, sys.argv[2:]))
