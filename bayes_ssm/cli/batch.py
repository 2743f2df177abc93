"""`bayes-ssm fit` for many series."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_ssm.cli import inputs, messages, options, outputs, report
from bayes_ssm.cli.folder import Folder, default_path
from bayes_ssm.data import labels
from bayes_ssm.models.base import Model
from bayes_ssm.workflow.many import fit_many, page_body


def _read(args: argparse.Namespace, regressors: list[str]) -> tuple[pd.DataFrame, str | None]:
    """The table, and the name of its column of values if it is long."""
    keys = [] if args.wide else [args.by]
    if args.wide and args.column is not None:
        raise ValueError("--wide fits every column of numbers, so leave --column out.")
    if args.wide:
        names = inputs.number_columns(args, regressors)
    else:
        plain = argparse.Namespace(**vars(args) | {"log": False})
        names = [inputs.series_name(plain, [*regressors, *keys])]
    table = inputs.read_columns(
        args.file, [*names, *regressors], options.reader(args), keys, args.reading
    )
    table = inputs.without_repeated_hour(table, args.file, keys)
    if args.future is not None:
        if not (regressors and args.forecast and table.index.name):
            raise ValueError("Here --future needs --forecast N, regressors, and a time column.")
        table = pd.concat([table, inputs.future_file(args, regressors, keys)])
    if args.log:  # minus infinity fails that series alone
        with np.errstate(divide="ignore"):
            table[names] = np.log(table[names].clip(lower=0))
    return table, None if args.wide else names[0]


def fit_each(args: argparse.Namespace, model: Model) -> int:
    table, column = _read(args, list(model.columns))
    names = [report.REPORT, "summary.csv", "status.csv"] + ["forecast.csv"] * bool(args.forecast)
    path = args.out or default_path(Path(args.file).stem, f"by_{args.by or 'column'}")
    folder = Folder(path, names, outdated=outputs.FIT_FILES + outputs.FORECAST_FILES)
    with options.place(args) as place:
        many = fit_many(
            model,
            table,
            by=args.by,
            column=column,
            steps=args.forecast or 0,
            out=folder.path,
            **place,
            **options.sampling(args),
        )
    if not len(many):
        name, reason = next(iter(many.failures.items()))
        raise ValueError(f"No series could be fitted. The first was {name!r}: {reason}")
    with folder.writing() as draft:
        outputs.write_csv(many.summary(), draft / "summary.csv")
        outputs.write_csv(many.status(), draft / "status.csv")
        if args.forecast:
            forecasts = outputs.with_original_units(many.forecasts(), "log(y)" if args.log else "y")
            outputs.write_csv(forecasts, draft / "forecast.csv")
        body = page_body(many, messages.for_shell, args.log)
        report.write_run(draft / report.REPORT, Path(args.file).name, body, args, many.seed)
    print(f"{messages.for_shell(repr(many))}\n\n{folder}, and each fit in series/")
    if many.failures:
        failed = labels.show_some(list(many.failures), 10)
        print(f"Error: These series failed, and status.csv says why: {failed}.", file=sys.stderr)
    return 1 if many.failures else 0
