"""Fit smooth curves of one column on others.

bayes-ssm smooth mcycle --x times --y accel --scale times
bayes-ssm smooth wages.csv --x age --x tenure --y "log(wage)" --linear female --family student_t
bayes-ssm smooth calls.csv --x "smooth(hour, period=24)" --y calls --groups site --family poisson
bayes-ssm smooth mcycle --x times --y accel --order cubic --method loo --predict new.csv
"""

import argparse
import functools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder, default_path

if TYPE_CHECKING:
    import pandas as pd

    from bayes_ssm.data.reader.reading import ReadOptions
    from bayes_ssm.models.nonparametric.model import NonparametricRegression
    from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
    from bayes_ssm.models.nonparametric.results.fit import CurveFit
    from bayes_ssm.models.nonparametric.terms import Smooth, Surface

    Curves = CurveFit[NonparametricRegression] | CurveEstimate[NonparametricRegression]

FILES = "summary.csv", "terms.csv", "fit.nc", "curve.png", "eta.png", "residuals.png", "report.html"
CURVES, SURFACES, PREDICTIONS = "curve.csv", "surface.csv", "predictions.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-Y-smooth")
    group = parser.add_argument_group("the model")
    add_columns = functools.partial(group.add_argument, action="append", metavar="COLUMN")
    group.add_argument("--y", required=True, metavar="COLUMN", help="the response")
    add_columns(
        "--x",
        required=True,
        help='a smooth column, or a term such as "smooth(age, by=sex)" or "surface(lon, lat)"; '
        "repeat it for more",
    )
    add_columns("--linear", default=[], help="a linear term; repeat it for more")
    add_columns("--groups", default=[], help="a column whose categories get random intercepts")
    add_columns("--category", default=[], help="a column of numbers that stand for categories")
    add_columns("--scale", default=[], help="a smooth term of the log of the noise's scale")
    group.add_argument("--offset", metavar="COLUMN", help='added to the signal, as "log(exposure)"')
    group.add_argument("--errors", metavar="FORMULA", help='"ar(1)", for rows in the order of time')
    group.add_argument(
        "--select", action="store_true", help="let each smooth term be absent or linear"
    )
    group.add_argument(
        "--order",
        choices=("1", "2", "3", "4", "cubic"),
        default="2",
        help="of the differences that are small, or the cubic spline (default: 2)",
    )
    group.add_argument(
        "--family",
        metavar="FORMULA",
        help='such as student_t, poisson, binomial or "tobit(lower=0)"',
    )
    group.add_argument(
        "--method",
        choices=("bayes", "mle", "loo", "gcv"),
        default="bayes",
        help="full Bayes (default), or one smoothness by likelihood or cross-validation",
    )
    group.add_argument("--predict", metavar="FILE", help="rows at which to predict the response")
    options.add_sampling(parser)
    options.add_file(parser)
    parser.set_defaults(absent="auto")


def _term(text: str) -> "str | Smooth | Surface":
    from bayes_ssm.cli import formula
    from bayes_ssm.models.nonparametric.terms import Smooth, Surface

    if not re.match(r"(?i)\s*(smooth|surface)\(", text):
        return text
    return formula.ready_made(text, {"Smooth": Smooth, "Surface": Surface})


def _model(args: argparse.Namespace) -> "NonparametricRegression":
    import bayes_ssm as bs
    from bayes_ssm.cli import formula

    return bs.NonparametricRegression(
        [*map(_term, args.x)],
        args.order if args.order == "cubic" else int(args.order),
        args.linear,
        None if args.family is None else formula.family(args.family),
        groups=args.groups,
        offset=args.offset,
        scale=[*map(_term, args.scale)],
        errors=None if args.errors is None else formula.ready_made(args.errors, {"AR": bs.AR}),
        select=args.select,
    )


def _terms(model: "NonparametricRegression") -> "Sequence[str | Smooth | Surface]":
    return cast("Sequence[str | Smooth | Surface]", model.smooth)


def _read(
    file: str,
    names: Sequence[str],
    reader: "ReadOptions",
    text: Sequence[str],
    may_be_text: Sequence[str] = (),
) -> "pd.DataFrame":
    """Rows in the file's order. A column of dates among `names` becomes years, with fractions."""
    from bayes_ssm.cli import inputs

    def read(dated: Sequence[str], text: Sequence[str]) -> "pd.DataFrame":
        numbers = [name for name in names if name not in (*dated, *text)]
        timing: ReadOptions = reader | {"time": dated[0]} if dated else {"time": False, **reader}
        return inputs.read_columns(file, numbers, timing, text)

    words = list[str]()
    while True:
        try:
            table = read([], [*text, *words])
            break
        except ValueError as error:
            if not (
                more := [
                    x for x in names if x not in words and f"column {x!r} holds text" in str(error)
                ]
            ):
                raise
            words.append(more[0])
    for name in words:
        try:
            dated = _with_years(read([name], [x for x in (*text, *words) if x != name]), name)
        except ValueError:
            if name not in may_be_text:
                raise ValueError(f"{file}: the column {name!r} holds text, not numbers.") from None
        else:
            if others := [x for x in words if x != name and x not in may_be_text]:
                raise ValueError(f"{file}: the column {others[0]!r} holds text, not numbers.")
            return dated
    return table


def _with_years(table: "pd.DataFrame", name: str) -> "pd.DataFrame":
    import pandas as pd

    dates = table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(f"{name!r} holds no dates.")
    years = 1970 + (dates.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=365.2425)
    return table.assign(**{name: years}).reset_index(drop=True)


def _grids(fit: "Curves") -> dict[str, "pd.DataFrame"]:
    """By file: each curve or surface on a grid, with its pointwise and simultaneous 95% bands."""
    import pandas as pd

    from bayes_ssm.results.draws import USUAL_DRAWS

    curves, surfaces = {}, {}
    for term in _terms(fit.model):
        label = term if isinstance(term, str) else term.label
        found = fit.predict(term=label, draws=USUAL_DRAWS)
        whole = found.summary(simultaneous=True)[["lower", "upper"]].add_prefix("simultaneous_")
        table = found.summary().join(whole)
        if table.index.nlevels == 1:
            curves[label] = table
        elif getattr(term, "by", None):
            parts = table.groupby(level=1, sort=False)
            curves |= {f"{label}={level}": part.droplevel(1) for level, part in parts}
        else:
            surfaces[label] = table
    files = {CURVES: (curves, ["column", "x"]), SURFACES: (surfaces, ["term", "first", "second"])}
    return {file: pd.concat(each, names=names) for file, (each, names) in files.items() if each}


def run(args: argparse.Namespace) -> None:
    import bayes_ssm as bs
    from bayes_ssm.cli import messages, outputs
    from bayes_ssm.cli.smooth_report import write_smooth_report
    from bayes_ssm.models.base import read_data
    from bayes_ssm.models.nonparametric.additive import categories

    model, reader = _model(args), options.reader(args)
    names, by = list(model.columns), [getattr(term, "by", "") for term in _terms(model)]
    if args.y.casefold() in map(str.casefold, names):
        raise ValueError(f"{args.y!r} is the response, so it cannot be a regressor too.")
    if stray := set(args.category) - {*args.linear, *args.groups, *by}:
        raise ValueError(f"--category names {stray.pop()!r}, which is not --linear or a term's by.")
    text = list(dict.fromkeys([*args.groups, *args.category]))
    table = _read(args.file, [*names, args.y], reader, text, [*args.linear, *by]).dropna(how="all")
    if missing := int(table[args.y].isna().sum()):
        warnings.warn(f"{args.y} is empty in {missing} rows, which are left out.", stacklevel=2)
    if model.errors is None:  # else such rows keep their place in time
        table = table.dropna(subset=args.y)
    y, new = table[args.y], None
    if args.predict is not None:
        levels = categories.levels_of(read_data(model, y, table, "auto"))
        new = _read(args.predict, names, options.reader(args, general=True), list(levels))
        categories.read_new(new, names, levels, args.groups)  # to refuse it before sampling
    has_surface = [isinstance(term, bs.Surface) for term in _terms(model)]
    extra = {CURVES: not all(has_surface), SURFACES: any(has_surface), PREDICTIONS: new is not None}
    path = args.out or default_path(Path(args.file).stem, args.y, "smooth")
    folder = Folder(path, FILES + tuple(filter(extra.get, extra)), outdated=tuple(extra))

    if args.method == "bayes":
        fit: Curves = model.fit(y, table, **options.sampling(args))
    elif args.method == "mle":
        fit = model.mle(y, table)
    else:
        fit = model.cross_validate(y, table, criterion=args.method)
    with folder.writing() as draft:
        outputs.write_csv(fit.summary().rename_axis("parameter"), draft / "summary.csv")
        outputs.write_csv(fit.term_summary(), draft / "terms.csv")
        for file, grid in _grids(fit).items():
            outputs.write_csv(grid, draft / file)
        fit.save(draft / "fit.nc")
        outputs.write_figure(fit.plot(), draft / "curve.png")
        outputs.write_figure(fit.plot_eta(), draft / "eta.png")
        outputs.write_figure(fit.plot_residuals(), draft / "residuals.png")
        predictions = None
        if new is not None:
            of = "probability" if model.family in (bs.Probit(), bs.Binomial()) else "observation"
            outputs.write_csv(predictions := fit.predict(new, of=of).summary(), draft / PREDICTIONS)
        write_smooth_report(draft, fit, predictions, args)
    print(messages.for_shell(repr(fit)), f"\n{folder}", sep="\n")
