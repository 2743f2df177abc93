"""Fit a smooth curve of one column on another.

bayes-ssm smooth mcycle --x times --y accel
bayes-ssm smooth wages.csv --x age --x tenure --y "log(wage)" --linear female --family student_t
bayes-ssm smooth mcycle --x times --y accel --order cubic --method loo --predict new.csv
"""

import argparse
import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder, default_path

if TYPE_CHECKING:
    import pandas as pd

    from bayes_ssm.data.reader.reading import ReadOptions
    from bayes_ssm.models.nonparametric.model import NonparametricRegression
    from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
    from bayes_ssm.models.nonparametric.results.fit import CurveFit

    Curves = CurveFit[NonparametricRegression] | CurveEstimate[NonparametricRegression]

FILES = ("summary.csv", "curve.csv", "fit.nc", "curve.png", "eta.png")
PREDICTIONS = ("predictions.csv",)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser, "out/FILE-Y-smooth")
    group = parser.add_argument_group("the model")
    add_columns = functools.partial(group.add_argument, action="append", metavar="COLUMN")
    group.add_argument("--y", required=True, metavar="COLUMN", help="the response")
    add_columns("--x", required=True, help="a smooth column; repeat it for more")
    add_columns("--linear", default=[], help="a linear term; repeat it for more")
    group.add_argument(
        "--order",
        choices=("1", "2", "3", "4", "cubic"),
        default="2",
        help="of the differences that are small, or the cubic spline (default: 2)",
    )
    group.add_argument(
        "--family", metavar="FORMULA", help='normal, student_t, probit or "tobit(lower=0)"'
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


def _read(file: str, names: list[str], reader: "ReadOptions") -> "pd.DataFrame":
    """Rows in the file's order. A column of dates among `names` becomes years, with fractions."""
    import pandas as pd

    from bayes_ssm.cli import inputs

    try:
        return inputs.read_columns(file, names, {"time": False, **reader})
    except ValueError as error:
        dated = [name for name in names if f"column {name!r} holds text" in str(error)]
        if not dated:
            raise
        others = [name for name in names if name != dated[0]]
        try:
            table = inputs.read_columns(file, others, reader | {"time": dated[0]})
        except ValueError:
            raise error from None
        dates = (
            table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
        )
        if not isinstance(dates, pd.DatetimeIndex):
            raise
    years = 1970 + (dates.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=365.2425)
    return table.assign(**{dated[0]: years}).reset_index(drop=True)


def _curves(fit: "Curves") -> "pd.DataFrame":
    """Each curve on a grid, with its pointwise and simultaneous 95% bands."""
    import pandas as pd

    from bayes_ssm.results.draws import USUAL_DRAWS

    tables = {}
    for name in fit.model.smooth:
        curve = fit.predict(term=name, draws=USUAL_DRAWS)
        whole = curve.summary(simultaneous=True)[["lower", "upper"]].add_prefix("simultaneous_")
        tables[name] = curve.summary().join(whole)
    return pd.concat(tables, names=["column", "x"])


def run(args: argparse.Namespace) -> None:
    import bayes_ssm as bs
    from bayes_ssm.cli import formula, messages, outputs
    from bayes_ssm.models.nonparametric.rows import read_columns

    family = None if args.family is None else formula.family(args.family)
    order = args.order if args.order == "cubic" else int(args.order)
    model = bs.NonparametricRegression(args.x, order, args.linear, family)
    names, reader = list(model.columns), options.reader(args)
    if args.y.casefold() in map(str.casefold, names):
        raise ValueError(f"{args.y!r} is the response, so it cannot be a regressor too.")
    table = _read(args.file, [*names, args.y], reader)
    table = table.dropna(how="all")
    if missing := int(table[args.y].isna().sum()):
        warnings.warn(f"{args.y} is empty in {missing} rows, which are left out.", stacklevel=2)
    table = table.dropna(subset=args.y)
    new = None
    if args.predict is not None:
        new = read_columns(_read(args.predict, names, options.reader(args, general=True)), names)
    path = args.out or default_path(Path(args.file).stem, args.y, "smooth")
    folder = Folder(path, FILES + PREDICTIONS * (new is not None), outdated=PREDICTIONS)

    y = table[args.y]
    if args.method == "bayes":
        fit: Curves = model.fit(y, table, **options.sampling(args))
    elif args.method == "mle":
        fit = model.mle(y, table)
    else:
        fit = model.cross_validate(y, table, criterion=args.method)
    with folder.writing() as draft:
        outputs.write_csv(fit.summary().rename_axis("parameter"), draft / "summary.csv")
        outputs.write_csv(_curves(fit), draft / "curve.csv")
        fit.save(draft / "fit.nc")
        outputs.write_figure(fit.plot(), draft / "curve.png")
        outputs.write_figure(fit.plot_eta(), draft / "eta.png")
        if new is not None:
            of = "probability" if isinstance(family, bs.Probit) else "observation"
            outputs.write_csv(fit.predict(new, of=of).summary(), draft / "predictions.csv")
    print(messages.for_shell(repr(fit)), f"\n{folder}", sep="\n")
