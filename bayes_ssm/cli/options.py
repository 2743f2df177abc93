"""The options that commands share, and what each group of them means."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, cast

if TYPE_CHECKING:
    from bayes_ssm.data.reader.reading import ReadOptions
    from bayes_ssm.models.base import Model
    from bayes_ssm.workflow.executors import DaskClient
    from bayes_ssm.workflow.types import FitOptions

MAX_STEPS = 10_000
MAX_DRAWS = 1_000_000
CONNECT_SECONDS = 10
COMPOSED = ("state-space", "score-driven")
READY_MADE = {
    "hidden-markov": "HiddenMarkov",
    "factor-arch": "FactorARCH",
    "mixture-sv": "MixtureSV",
    "realised-variance": "RealisedVariance",
}


def whole(least: int, most: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"should be a whole number from {least} to {most:,}, not {text[:30]!r}"
            )
        return int(text)

    return convert


def _time(text: str) -> str | bool:
    return False if text.lower() in ("none", "false") else text


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "yes", "false", "no"):
        raise argparse.ArgumentTypeError(f"should be true or false, not {text!r}")
    return text.lower() in ("true", "yes")


def _sheet(text: str) -> str | int:
    return int(text) if text.isdecimal() and len(text) < 4 else text  # "2024" is a name


# By keyword of `read_table`.
_READER: dict[str, dict[str, Any]] = {
    "time": {"type": _time, "metavar": "NAME", "help": "the time column, 'year,month', or none"},
    "dayfirst": {
        "type": _truth,
        "nargs": "?",
        "const": True,
        "metavar": "true|false",
        "help": "whether 01/02/2024 is 1 February",
    },
    "date_format": {"metavar": "PATTERN", "help": "a strptime pattern, excel or unix"},
    "century": {"type": int, "metavar": "YEAR", "help": "of the earliest two-digit year: 1900"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "missing": {"action": "append", "metavar": "MARK", "help": "a further missing mark: -999"},
    "delimiter": {"metavar": "CHAR", "help": "between columns: a character, tab or space"},
    "encoding": {"metavar": "NAME", "help": "of the text: cp1250"},
    "header": {"type": int, "metavar": "LINE", "help": "the line of column names, or 0 for none"},
    "sheet": {"type": _sheet, "metavar": "NAME", "help": "a workbook's sheet, or its number"},
    "layout": {"choices": ("columns", "rows", "grid"), "help": "where the series are"},
    "table": {"metavar": "WHICH", "help": "one of several: its number, title or frequency"},
    "member": {"metavar": "NAME", "help": "a file in a zip archive"},
}
# By keyword of `Model.fit`. One that is not given keeps the library's default.
_SAMPLING: dict[str, dict[str, Any]] = {
    "seed": {"type": whole(0, 2**64), "metavar": "N", "help": "makes the run repeatable"},
    "draws": {"type": whole(1, MAX_DRAWS), "metavar": "N", "help": "draws kept of each chain"},
    "tune": {"type": whole(1, MAX_DRAWS), "metavar": "N", "help": "draws spent on tuning"},
    "chains": {"type": whole(1, 64), "metavar": "N", "help": "the number of chains"},
    "sampler": {"metavar": "NAME", "help": "auto, nuts or gibbs"},
    "parameterisation": {"metavar": "NAME", "help": "auto, marginal, centred, noncentred, ..."},
    "target_accept": {"type": float, "metavar": "P", "help": "nearer 1 for fewer divergences"},
}
_SPELLINGS = {"parameterisation": ["--parameterization"]}


def _add(parser: argparse.ArgumentParser, title: str, table: dict[str, dict[str, Any]]) -> None:
    group = parser.add_argument_group(title)
    for name, details in table.items():
        group.add_argument("--" + name.replace("_", "-"), *_SPELLINGS.get(name, []), **details)


def _given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, object]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def add_file(parser: argparse.ArgumentParser) -> None:
    kinds = "a CSV, TSV, Excel, Parquet or Stata file, perhaps zipped, or a bundled data set"
    parser.add_argument("file", metavar="FILE", help=kinds)
    add_reader(parser)


def add_reader(parser: argparse.ArgumentParser) -> None:
    _add(parser, "reading files (needed only where a message asks)", _READER)


def reader(args: argparse.Namespace, *, general: bool = False) -> "ReadOptions":
    """Keywords for `read_table`. Those that are `general` may suit a second file too."""
    own = ("time", "sheet", "header", "layout", "table", "member") if general else ()
    return cast("ReadOptions", _given(args, (name for name in _READER if name not in own)))


def add_series(parser: argparse.ArgumentParser) -> None:
    """The options that `inputs.read_series` takes."""
    group = parser.add_argument_group("the series")
    group.add_argument("--column", metavar="NAME", help="the column to model, if there are several")
    group.add_argument("--log", action="store_true", help="model its logarithm")
    group.add_argument(
        "--absent",
        choices=("auto", "gaps", "skip"),
        default="auto",
        help="whether a date with no row is a missing observation, or no step at all",
    )
    add_file(parser)


def _rule(text: str) -> tuple[str, str]:
    name, equals, rule = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"should be like gdp=mean, not {text[:30]!r}")
    return name, rule


def add_together(group: argparse._ActionsContainer, parser: argparse.ArgumentParser) -> None:
    group.add_argument(
        "--together",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,...",
        help="columns to model jointly",
    )
    parser.add_argument(
        "--aggregate",
        type=_rule,
        action="append",
        metavar="NAME=RULE",
        help="a series seen over several rows, as their sum, mean or growth; may be repeated",
    )


def _kind(text: str) -> str:
    name = text.partition("(")[0].strip().lower().replace("_", "-")
    if text not in COMPOSED and name not in READY_MADE:
        choices = ", ".join([*COMPOSED, *READY_MADE])
        raise argparse.ArgumentTypeError(f"invalid choice: {text[:30]!r} (choose from {choices})")
    return text


def _transform(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def add_model(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--model",
        action="append" if several else "store",
        metavar="FORMULA",
        help='auto, or such as "trend + seasonal(12)" (default: level)'
        + "; may be repeated" * several,
    )
    group.add_argument("--family", metavar="FORMULA", help='the noise: "t", "normal(sigma=0)"')
    group.add_argument(
        "--kind",
        type=_kind,
        help="state-space (the default) or score-driven; or, with no --model, one of "
        f'{", ".join(READY_MADE)} and its arguments: "hidden-markov(3)"',
    )
    group.add_argument(
        "--scale",
        metavar="FORMULA",
        help='a score-driven log scale, such as "ar(1, mean=true)"; --model then defaults to none',
    )
    group.add_argument(
        "--transform",
        type=_transform,
        metavar="NAME",
        help="log, sqrt, logit, a Box-Cox power, or boxcox to estimate one",
    )


def model(args: argparse.Namespace) -> "Model":
    import bayes_ssm as bs
    from bayes_ssm.cli import formula

    family = {} if args.family is None else {"family": formula.family(args.family)}
    if args.kind not in (None, *COMPOSED):
        made = formula.ready_made(args.kind, {x: getattr(bs, x) for x in READY_MADE.values()})
        unused = ["model", "scale", "aggregate", "transform"]
        unused += ["family"] * (not hasattr(made, "family"))
        if given := [name for name in unused if getattr(args, name, None) is not None]:
            raise ValueError(f"{type(made).__name__} has no use for --{given[0]}. Leave it out.")
        return dataclasses.replace(made, **family)
    if args.transform is not None and args.log:
        raise ValueError("--log and --transform would both change the series. Give only one.")
    if (rest := formula.besides_auto(args.model or "none")) is not None:
        for name in _given(args, ["family", "kind", "scale", "aggregate", "transform", "together"]):
            raise ValueError(f"--model auto chooses the model of one series. Leave --{name} out.")
        return bs.Auto(rest)
    usual = "level" if args.scale is None else "none"
    components = formula.components(usual if args.model is None else args.model)
    if args.scale is None and args.kind != "score-driven":
        aggregate = getattr(args, "aggregate", None)
        return bs.StateSpace(components, **family, aggregate=aggregate, transform=args.transform)
    if getattr(args, "aggregate", None):
        raise ValueError("--aggregate belongs to state space models.")
    if args.kind == "state-space":
        raise ValueError("--scale belongs to score-driven models. Use --kind score-driven.")
    scale = None if args.scale is None else formula.components(args.scale)
    return bs.ScoreDriven(components, scale=scale, **family, transform=args.transform)


def add_sampling(parser: argparse.ArgumentParser) -> None:
    _add(parser, "sampling", _SAMPLING)


def sampling(args: argparse.Namespace) -> "FitOptions":
    """Keywords for `Model.fit`."""
    return cast("FitOptions", _given(args, _SAMPLING)) | {
        "absent": args.absent,
        "progress": shows_progress(),
    }


def shows_progress() -> bool:
    return sys.stderr.isatty()


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", **_SAMPLING["seed"])


def add_forecast(parser: argparse.ArgumentParser, *aliases: str) -> None:
    """The options that `inputs.read_future` takes."""
    group = parser.add_argument_group("the forecast")
    group.add_argument(
        "--forecast", *aliases, type=whole(0, MAX_STEPS), metavar="N", help="steps to forecast"
    )
    group.add_argument("--future", metavar="FILE", help="the regressors at those steps")


def fit_path(text: str) -> Path:
    path = Path(text).expanduser()
    return path / "fit.nc" if path.is_dir() else path


def add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=fit_path, metavar="FIT", help="a fit.nc, or its folder")


def add_place(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where many fits run").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=whole(1, 1024), metavar="N", help="local processes (default: one a core)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="that of a Dask cluster")


class Place(TypedDict, total=False):
    workers: int | None
    client: "DaskClient"


@contextlib.contextmanager
def place(args: argparse.Namespace) -> Iterator[Place]:
    """The keyword `workers` or `client`, for the functions that run many fits."""
    if args.scheduler is None:
        yield {"workers": args.workers}
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'bayes-ssm[dask]'.") from None
    try:
        client = Client(args.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {args.scheduler}.") from None
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet. Waiting for one.", file=sys.stderr)
        yield {"client": client}


def add_out(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--out", metavar="DIR", help=f"the folder for results (default: {default})")
