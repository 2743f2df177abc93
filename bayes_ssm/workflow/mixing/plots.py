"""The laboratory's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from bayes_ssm.results.plots import BLUE, INK, RED, figure, title
from bayes_ssm.workflow.mixing.runs import Pair

MOST_PARAMETERS = 6
_SAMPLERS = {"gibbs": BLUE, "nuts": RED}
# Blues keep the scale centred and oranges do not, so that the two maps can be compared at a glance.
_FORMS = {
    "centred": "#9ecae1",
    "centred_disturbance": "#c6dbef",
    "noncentred_location": "#fee0b6",
    "noncentred": "#fdc086",
    "disturbance": "#f9a870",
    "partial": "#d8c9e8",
    "random": "#e5f0b8",
    "interweave": "#b8e0b0",
    "learnt": "#f4c7d8",
    "marginal": "#a6dcd3",
}


def _slowest(table: pd.DataFrame) -> list[str]:
    """The parameters worth the room, in the model's order."""
    worst = table.inefficiency.fillna(np.inf).groupby("parameter", sort=False).max()
    kept = worst.nlargest(MOST_PARAMETERS).index
    return [name for name in worst.index if name in kept]


def efficiency(table: pd.DataFrame, ranking: pd.DataFrame) -> Figure:
    headings = {
        "ess_per_second": "Effective draws a second (more is better)",
        "inefficiency": "Inefficiency factor (less is better)",
    }
    fig, axes = figure([list(headings)], (10, 1.5 + 0.3 * len(ranking)), sharey=True)
    trusted, rows, keys = (ranking.verdict == "ok").to_numpy(), np.arange(len(ranking)), []
    for k, name in enumerate(_slowest(table)):
        found = table.xs(name, level="parameter").reindex(ranking.index)
        style: Any = {"color": f"C{k}", "marker": "osD^vP"[k], "ms": 5, "ls": ""}
        keys.append(Line2D([], [], label=name, **style))
        for measure, ax in axes.items():
            ax.plot(found[measure][trusted], rows[trusted], **style)
            ends = [found[f"inefficiency_{end}"][trusted] for end in ("lower", "upper")]
            if measure == "ess_per_second":
                ends = [(found[measure] * found.inefficiency)[trusted] / x for x in ends]
            ax.hlines(rows[trusted], ends[0], ends[1], color=style["color"], lw=1)
            ax.plot(found[measure][~trusted], rows[~trusted], mfc="none", **style)
    if not trusted.all():
        keys.append(
            Line2D([], [], color=INK, marker="o", mfc="none", ls="", label="did not converge")
        )
    for measure, ax in axes.items():
        ax.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
        ax.set_yticks(rows, [", ".join(pair) for pair in ranking.index])
        ax.grid(color="0.92")
        title(ax, headings[measure])
    fig.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=9)
    return fig


def autocorrelation(x: np.ndarray, lags: int) -> np.ndarray:
    """Of draws (chain, draw), about the mean of all, so that chains that stay apart show it."""
    x = x - x.mean()
    products = np.array([np.vdot(x[:, k:], x[:, : x.shape[1] - k]) for k in range(lags + 1)])
    return products / products[0] if products[0] else np.ones(lags + 1)


def autocorrelations(draws: Mapping[Pair, np.ndarray], table: pd.DataFrame, lags: int) -> Figure:
    names, shown = list(table.index.unique("parameter")), _slowest(table)
    forms = list(dict.fromkeys(form for _, form in draws))
    layout = [[f"{form}/{name}" for name in shown] for form in forms]
    size = 2 + 2.1 * len(shown), 1.1 + 1.05 * len(forms)
    fig, axes = figure(layout, size, sharex=True, sharey=True)
    keys = {}
    for (sampler, form), thetas in draws.items():
        for name in shown:
            values = autocorrelation(thetas[..., names.index(name)], min(lags, thetas.shape[1] - 1))
            ax = axes[f"{form}/{name}"]
            ax.axhline(0, color="0.8", lw=0.6, zorder=0)
            (keys[sampler],) = ax.plot(values, color=_SAMPLERS.get(sampler, INK), lw=1.3)
    for form, row in zip(forms, layout, strict=True):
        axes[row[0]].set_ylabel(form.replace(", ", "\n"), rotation=0, ha="right", va="center")
    for name, top, bottom in zip(shown, layout[0], layout[-1], strict=True):
        title(axes[top], name)
        axes[bottom].set_xlabel("lag")
    fig.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return fig


def _tiles(ax: Axes, index: pd.Index, forms: pd.Series, texts: list[str], heading: str) -> None:
    """A tile for each point, with the last parameter of the grid across."""
    levels = [list(index.unique(name)) for name in index.names]
    for point, form, text in zip(index, forms, texts, strict=True):
        y, x = [0, *(level.index(v) for level, v in zip(levels, point, strict=True))][-2:]
        colour = _FORMS.get(form, "#f4c7d8") if isinstance(form, str) else "0.92"
        ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=colour, ec="white", lw=2))
        ax.text(x, y, text, ha="center", va="center", fontsize=8)
    ax.set(xlim=(-0.5, len(levels[-1]) - 0.5), ylim=(-0.5, len(index) / len(levels[-1]) - 0.5))
    ax.set_yticks([])
    for axis, level, name in zip(
        (ax.xaxis, ax.yaxis), levels[::-1], index.names[::-1], strict=False
    ):
        axis.set_ticks(range(len(level)), [f"{value:.3g}" for value in level])
        axis.set_label_text(str(name))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    title(ax, heading)


def winners(table: pd.DataFrame, by: str) -> Figure:
    panels = ["found", "theory"] if "theory" in table else ["found"]
    across = len(table.index.unique(table.index.names[-1]))
    size = len(panels) * max(4.5, 0.8 + 1.0 * across), 1.1 + 0.8 * len(table) / across
    fig, axes = figure([panels], size)
    several, texts = table.sampler.nunique() > 1, []
    columns = ["sampler", "parameterisation", "margin", "measured"]
    for sampler, form, margin, measured in table[columns].to_numpy():
        if not isinstance(form, str):
            texts.append("none\nconverged")
            continue
        words = [sampler] * several + form.replace(", ", "_").split("_")
        words += ["(not measured)"] * (not measured)
        texts.append(
            "\n".join(words + [f"{margin:,.{int(margin < 10)}f} times"] * bool(np.isfinite(margin)))
        )
    measure = "inefficiency factor" if by == "inefficiency" else "ESS a second"
    _tiles(axes["found"], table.index, table.parameterisation, texts, f"Best {measure}, and margin")
    if "theory" in table:
        texts = [f"{form}\nD = {D:.2g}" for form, D in zip(table.theory, table.D, strict=True)]
        _tiles(axes["theory"], table.index, table.theory, texts, "Theory, for known variances")
    return fig
