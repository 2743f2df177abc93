"""A comparison as a web page."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_ssm.data.quiet import quiet
from bayes_ssm.results.arviz_groups import DRAWS, container
from bayes_ssm.results.draws import USUAL_DRAWS
from bayes_ssm.results.plots import BLUE, RED, figure, title
from bayes_ssm.results.report import page
from bayes_ssm.results.report.pictures import picture
from bayes_ssm.results.result import draws_of, heading_of
from bayes_ssm.workflow.mixing.measures import Run
from bayes_ssm.workflow.mixing.runs import Pair

SHOWN = 3  # runs, side by side
_PLOTS = {
    "rank": ("Ranks", "Chains that mix well have the same ranks."),
    "autocorr": ("Autocorrelation", "It is that of the stored draws, which may be thinned."),
    "ess": ("Growth of the ESS", "It should grow in step with the draws."),
}


def _chosen(runs: Mapping[Pair, Run]) -> dict[Pair, Run]:
    """The best, and then the best centred run and the best noncentred one."""
    sides = ("centred",), ("noncentred", "disturbance")
    firsts = [pair for side in sides for pair in [x for x in runs if x[1] in side][:1]]
    return {x: runs[x] for x in list(dict.fromkeys([next(iter(runs)), *firsts, *runs]))[:SHOWN]}


def _slowest_draws(run: Run) -> np.ndarray:
    return draws_of(run.fit).thetas[..., run.table.index.get_loc(run.slowest)]


def _by_arviz(kind: str, runs: Mapping[Pair, Run]) -> Figure:
    """For each run's slowest parameter, over as many draws as the shortest has."""
    import arviz as az

    length = min(draws_of(run.fit).thetas.shape[1] for run in runs.values())
    draws = {
        f"{' '.join(pair)}\n{run.slowest}".replace("/", " ").replace("$", ""): (
            DRAWS,
            _slowest_draws(run)[:, :length],
        )
        for pair, run in runs.items()
    }
    dataset = xr.Dataset(draws)
    tree = container({"posterior": dataset.assign_coords({x: dataset[x] for x in DRAWS})})
    size = 3.2 * len(runs), 2.8
    with quiet(), plt.rc_context({"font.size": 9}):
        if az.__version__.startswith("0."):
            options: dict[str, Any] = {"rank": {}, "autocorr": {"combined": True}}.get(
                kind, {"kind": "evolution"}
            )
            axes = getattr(az, f"plot_{kind}")(tree, figsize=size, **options)
            return np.ravel(axes)[0].figure
        plot = getattr(az, "plot_ess_evolution" if kind == "ess" else f"plot_{kind}")
        options = {"figure_kwargs": {"figsize": size, "layout": "constrained"}}
        return plot(tree, backend="matplotlib", **options).viz["figure"].item()


def funnel(run: Run) -> Figure | None:
    """The sigma that mixes worst against one shock, as a centred and a noncentred form hold it."""
    draws, paths = draws_of(run.fit), run.fit.components(draws=USUAL_DRAWS)
    sigmas = {
        name: label
        for label in map(str, paths.data_vars)
        if (name := f"{label}_sigma") in run.table.index and paths[label].ndim == 3
    }
    if not sigmas or paths.sizes["time"] < 2:
        return None
    # The smaller a sigma may be, the longer its funnel.
    name = min(sigmas, key=lambda x: run.table["mean"][x] / run.table["sd"][x])
    path, middle = paths[sigmas[name]].values, paths.sizes["time"] // 2
    sigma = draws.thetas[:, paths["draw"].values, run.table.index.get_loc(name)].ravel()
    step = (path[..., middle] - path[..., middle - 1]).ravel()
    step = step - step.mean()
    panels = {
        f"Centred: a step of {sigmas[name]}": step,
        "Noncentred: that over sigma": step / sigma,
    }
    fig, axes = figure([list(panels)], (9, 3.2), sharey=True)
    for (heading, x), colour in zip(panels.items(), (BLUE, RED), strict=True):
        axes[heading].plot(x, sigma, ".", ms=3, alpha=0.4, color=colour)
        axes[heading].set(yscale="log", xlim=np.quantile(np.abs(x), 0.995) * np.array([-1, 1]))
        title(axes[heading], heading)
    fig.axes[0].set_ylabel(name)
    return fig


def body(
    findings: Iterable[str],
    ranking: pd.DataFrame,
    efficiency: Figure,
    agreement: pd.DataFrame,
    runs: Mapping[Pair, Run],
) -> list[str]:
    """`runs` are in the order of the ranking."""
    best, shown = next(iter(runs.values())), _chosen(runs)
    found = [page.tag("h1", "Which sampler mixes best"), page.findings(findings)]
    found += [page.tag("p", line) for line in heading_of(best.fit)]
    found += page.section(
        "Ranking",
        page.tag("p", "Figures are for each run's slowest parameter, with 95% intervals."),
        page.table(ranking.set_index("rank"), "rank"),
        picture(efficiency, "Each parameter's efficiency, by run", for_phone=False),
    )
    if plot := funnel(best):
        words = (
            "A sampler sees the left panel in a centred form, and the right one in a noncentred "
            "form. Where the width changes with sigma, no one step size suits the whole posterior. "
            "Each of the many times adds its own such panel."
        )
        found += page.section("The funnel", page.tag("p", words), picture(plot, "The funnel"))
    if moving := {pair: run for pair, run in shown.items() if np.ptp(_slowest_draws(run), 1).all()}:
        for kind, (heading, words) in _PLOTS.items():
            if kind == "rank" and len(draws_of(best.fit).thetas) == 1:
                continue
            image = picture(_by_arviz(kind, moving), heading, for_phone=False)
            found += page.section(heading, page.tag("p", words), image)
    if len(agreement):
        names = {side: agreement[side].map(" ".join) for side in ("first", "second")}
        closest = agreement.assign(**names).iloc[(-agreement.z.abs() / agreement.limit).argsort()]
        words = "For each two runs, the comparison that came nearest its limit, in standard errors."
        table = page.table(closest.set_index("first"), "first", rows=10)
        found += page.section("Agreement", page.tag("p", words), table)
    return found
