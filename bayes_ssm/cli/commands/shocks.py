"""Trace the shocks of a saved fit: impulse responses, and variance and historical decompositions.

bayes-ssm shocks out/macro-together --steps 12
bayes-ssm shocks out/macro-together --sign "supply: gdp=++, cpi=--" --sign "demand: gdp=+, cpi=+"
"""

import argparse
import warnings

from bayes_ssm.cli import options
from bayes_ssm.cli.folder import Folder

NAMES = ("responses", "variance", "history")


def _sign(text: str) -> tuple[str, dict[str, str]]:
    shock, _, rest = text.partition(":")
    pairs = [each.rpartition("=") for each in rest.split(",")]
    if not (shock.strip() and all(name.strip() for name, _, _ in pairs)):
        raise argparse.ArgumentTypeError(
            f"should be like 'supply: gdp=+, cpi=-', not {text[:30]!r}"
        )
    return shock.strip(), {name.strip(): signs.strip() for name, _, signs in pairs}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_fit(parser)
    options.add_out(parser, "shocks, beside FIT")
    options.add_seed(parser)
    parser.add_argument(
        "--steps", type=options.whole(1, 1000), default=20, metavar="N", help="default: 20"
    )
    parser.add_argument(
        "--sign",
        type=_sign,
        action="append",
        metavar="SHOCK:A=+,B=-",
        help="a shock known by its effects, with + or - or . for each step; may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    from bayes_ssm import Decomposition, ImpulseResponse
    from bayes_ssm.cli import inputs, outputs

    fit, signs = inputs.saved_result(args.fit), dict(args.sign) if args.sign else None
    if signs and len(signs) < len(args.sign):
        raise ValueError("Two of --sign name one shock. Give all of its signs together.")
    files = [f"{name}.{kind}" for name in NAMES for kind in ("csv", "png")]
    folder = Folder(args.out or args.fit.parent / "shocks", files, outdated=files)
    found: dict[str, ImpulseResponse | Decomposition] = {
        "responses": fit.impulse_response(args.steps, signs=signs, seed=args.seed),
        "history": fit.historical_decomposition(signs=signs, seed=args.seed),
    }
    try:
        found["variance"] = fit.variance_decomposition(args.steps, signs=signs, seed=args.seed)
    except ValueError as reason:
        warnings.warn(f"There is no variance decomposition. {reason}", stacklevel=1)
    with folder.writing() as draft:
        for name, result in found.items():
            outputs.write_csv(result.summary(), draft / f"{name}.csv")
            outputs.write_figure(result.plot(), draft / f"{name}.png")
    print(f"{found.get('variance', found['history'])}\n\n{folder}")
