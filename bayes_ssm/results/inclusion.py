"""Which columns a spike and slab prior includes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssm.parameters.hierarchy import SpikeAndSlab
from bayes_ssm.results.draws import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SHOWN = 25


def has_inclusion(draws: Draws) -> bool:
    return any(isinstance(p.through, SpikeAndSlab) for p in draws.problem.space.free)


def inclusion(draws: Draws) -> pd.DataFrame:
    """For each column: its `probability`, its `prior`, and how often it is `positive` when in."""
    if not has_inclusion(draws):
        raise ValueError(
            "Only a spike and slab leaves columns out. Use Regression(..., shrink='spike_slab')."
        )
    space, tables = draws.problem.space, []
    values = space.values(np.concatenate(draws.thetas).T)
    for p in space.free:
        if isinstance(p.through, SpikeAndSlab):
            is_in = np.less(values[p.through.reads[0]], p.through.chance)
            positive = (is_in & np.greater(values[p.name], 0)).sum(1) / is_in.sum(1).clip(1)
            columns = {
                "probability": is_in.mean(1),
                "prior": p.through.chance,
                "positive": positive,
            }
            tables.append(pd.DataFrame(columns, pd.Index(p.labels, name="column")))
    return pd.concat(tables)


def plot(draws: Draws) -> "Figure":
    from matplotlib.patches import Patch

    from bayes_ssm.results.plots import BLUE, INK, RED, figure

    whole = inclusion(draws)
    table = whole.sort_values("probability", ascending=False)[:MOST_SHOWN][::-1]
    fig, axes = figure([["bars"]], (7, 1.4 + 0.22 * len(table)))
    ax = axes["bars"]
    places, rising = np.arange(len(table)), table["probability"] * table["positive"]
    ax.barh(places, rising, color=BLUE)
    ax.barh(places, table["probability"] - rising, left=rising, color=RED)
    (prior,) = ax.plot(table["prior"], places, "|", color=INK, label="prior")
    ax.set(yticks=places, yticklabels=list(table.index), xlim=(0, 1), ylim=(-0.7, len(table) - 0.3))
    some = f", the likeliest {len(table)} of {len(whole)}" * (len(table) < len(whole))
    ax.set_xlabel(f"probability of inclusion{some}")
    signs = [Patch(color=BLUE, label="positive"), Patch(color=RED, label="negative")]
    ax.legend(handles=[*signs, prior], loc="lower right", frameon=False)
    return fig
