"""The six designs of Fruehwirth-Schnatter (2004): a coefficient that follows an AR(1).

`factors` prints each Gibbs form's inefficiency factors, which do not depend on the machine.
`auto` times the default fit against every Gibbs form and marginal NUTS, so it needs a quiet one.
NUTS on a path runs only if `--nuts` names its form.
"""

import itertools

import harness
import numpy as np
import pandas as pd

import bayes_ssm as bs

DESIGNS = list(itertools.product((0.1, 0.95), (0.001, 0.05, 1.0)))  # phi, and the state variance
MODEL = bs.StateSpace(bs.AR(1, mean=True, times="z"))
PARAMETERS = ["ar_mean", "ar_sigma", "ar_phi", "noise_sigma"]


def simulate(phi, variance, n=500):
    X = pd.DataFrame({"z": np.random.default_rng(0).integers(-1, 2, n).astype(float)})
    truth = dict(zip(PARAMETERS, [1, variance**0.5, phi, 0.1**0.5], strict=True))
    return MODEL.simulate(n, truth, X, seed=1).y, X


def factors(quick, chosen):
    size = {"draws": 100, "tune": 50} if quick else {"draws": 20_000, "tune": 1000}
    cells, agreed = {}, []
    for design in DESIGNS:
        mixing = bs.compare_mixing(
            MODEL,
            *simulate(*design),
            samplers="gibbs",
            parameterisations=chosen,
            chains=2,
            seed=1,
            progress=False,
            **size,
        )
        agreed.append(mixing.agree)
        for (sampler, form, name), factor in mixing.table.inefficiency.items():
            mark = "" if mixing.ranking.converged[sampler, form] else "*"
            cells.setdefault((name, form), []).append((factor, mark))
    forms = list(dict.fromkeys(form for _, form in cells))
    header = [f"{phi}, {variance:g}" for phi, variance in DESIGNS]
    print(f"Inefficiency factors by phi and state variance: 2 chains of {size['draws']:,} sweeps.")
    print("A star marks a run that did not converge.\n")
    worst = {
        form: [max(each) for each in zip(*(cells[name, form] for name in PARAMETERS), strict=True)]
        for form in forms
    }
    tables = {name: {form: cells[name, form] for form in forms} for name in PARAMETERS}
    for name, table in ({"slowest parameter": worst} | tables).items():
        rows = [
            [form, *(f"{x:,.{int(x < 10)}f}{mark}" for x, mark in row)]
            for form, row in table.items()
        ]
        harness.print_table([name, *header], rows)
    print(f"The runs that converged agree, by design: {agreed}\n")


def auto(quick, nuts_forms):
    """Every run has the size of a default fit."""
    options = {"draws": 1000, "seed": 1, "progress": False}
    options |= {"draws": 40, "tune": 40, "chains": 2} if quick else {}
    rows = []
    for design in DESIGNS[:1] if quick else DESIGNS:
        data = simulate(*design)
        rivals = [{"samplers": "gibbs"}, {"samplers": "nuts", "parameterisations": nuts_forms}]
        runs = [bs.compare_mixing(MODEL, *data, **rival, **options) for rival in rivals]
        every = max(runs, key=lambda run: run.ranking.ess_per_second.iloc[0] if run.best else 0)
        default = bs.compare_mixing(
            MODEL, *data, samplers="auto", parameterisations="auto", **options
        )
        (fit,), ours = default.fits.values(), default.ranking.iloc[0]
        best = every.ranking.ess_per_second.iloc[0] if every.best else np.nan
        row = [f"{fit.sampler}, {fit.parameterisation}", f"{ours.r_hat:.3f}"]
        row += [min(ours.ess_bulk, ours.ess_tail), ours.ess_per_second]
        row += [", ".join(every.best or ["none converged"]), best, best / ours.ess_per_second]
        rows.append([*design, *row])
    header = ["phi", "state variance", "auto chose", "R-hat", "ESS", "ESS a second"]
    harness.print_table([*header, "best choice", "its ESS a second", "best over auto"], rows)


if __name__ == "__main__":
    parser = harness.options(__doc__)
    parser.add_argument("table", nargs="?", choices=("factors", "auto"), help="by default both")
    parser.add_argument("--nuts", nargs="+", default=["marginal"], help="forms to try under NUTS")
    parser.add_argument("--forms", nargs="+", help="of the factors; by default all")
    arguments = parser.parse_args()
    harness.print_machine()
    if arguments.table != "auto":
        factors(arguments.quick, arguments.forms)
    if arguments.table != "factors":
        auto(arguments.quick, arguments.nuts)
