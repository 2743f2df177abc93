"""A comparison's result in a few plain sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_ssm.inference import centring
from bayes_ssm.models.bound import problem_of
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.mixing.measures import Run
from bayes_ssm.workflow.mixing.runs import Pair

_SIDES = "centred", "noncentred", "disturbance"


def _lead(winner: Run, loser: Run) -> str:
    ours, theirs, ratio = winner.row, loser.row, winner.speed / loser.speed
    least = ours["ess_per_second"] * ours["inefficiency"] / ours["inefficiency_upper"]
    if not least > theirs["ess_per_second"] * theirs["inefficiency"] / theirs["inefficiency_lower"]:
        return "not clearly faster than"
    return f"{'at least ' * loser.is_bound}{ratio:,.{int(ratio < 10)}f} times as fast as"


def winner(runs: Mapping[Pair, Run], best: Pair) -> list[str]:
    """`runs` are in the order of the ranking."""
    run, others = runs[best], [pair for pair in runs if pair != best]
    text = f"Best: {run.fit.sampler}, {best[1]}."
    if others:
        text += f" It is {_lead(run, runs[others[0]])} the next, {' '.join(others[0])}."
    return [text]


def call(run: Run) -> str:
    method = run.method
    words = f"sampler={run.fit.sampler!r}, parameterisation={method.parameterisation!r}"
    words += f", target_accept={method.target_accept}" * bool(method.target_accept)
    X = ", X" * bool(run.fit.model.columns)
    draws = 500 * run.table.inefficiency.max() / 4
    words += f", draws={int(-(-draws // 1000) * 1000)}" * bool(draws > 1000)
    return f"To use it: model.fit(y{X}, {words})."


def reasons(runs: Mapping[Pair, Run]) -> list[str]:
    """Which side won under each sampler, and what in the posterior explains that."""
    first, found = next(iter(runs.values())), list[str]()
    signals = problem_of(first.fit).signals(draws_of(first.fit).point)
    centred_won = set[bool]()
    for sampler in dict.fromkeys(pair[0] for pair in runs):
        own = [pair for pair in runs if pair[0] == sampler and pair[1] in _SIDES]
        is_centred = {pair: pair[1] == "centred" for pair in own}
        rivals = [pair for pair, x in is_centred.items() if x != next(iter(is_centred.values()))]
        if rivals and not runs[top := next(iter(is_centred))].is_bound:
            lead = _lead(runs[top], runs[rivals[0]])
            found.append(f"Under {sampler}, {top[1]} is {lead} {rivals[0][1]}.")
            centred_won |= {is_centred[top]} if "times" in lead else set()
    if found and signals:
        found += [
            f"{name} has a signal-to-noise ratio of {ratio:.2g} and a persistence of {root:.2g}."
            for name, (ratio, root) in signals.items()
        ]
        if True in centred_won:
            found.append(
                "Where a signal is strong or persistent the data fix its path, so the parameters "
                "can hardly move while a noncentred one is held."
            )
        if False in centred_won:
            found.append(
                "Where a signal is weak its path follows the prior, so a centred path all but "
                "fixes its own sigma."
            )
    return [" ".join(found)] if found else []


def same(same_as: Mapping[Pair, Pair]) -> list[str]:
    groups: dict[Pair, list[str]] = {}
    for (_, form), first in same_as.items():
        groups.setdefault(first, []).append(form)
    texts = [
        f"Under {sampler}, {form} stands for {' and '.join(others)} too, as they make one chain."
        for (sampler, form), others in groups.items()
    ]
    return [" ".join(texts)] if texts else []


def learnt(runs: Mapping[Pair, Run]) -> list[str]:
    found = []
    for (sampler, _), run in runs.items():
        if (group := draws_of(run.fit).groups.get(centring.GROUP)) is not None:
            parts = [
                f"{name}'s {'path' if x.is_path else 'shocks'} with power {x.power:g} and "
                + ("weights that follow time" if np.isnan(x.weight) else f"weight {x.weight:g}")
                for name, x in group.to_dataframe().iterrows()
            ]
            found += [f"Under {sampler} it learnt {', '.join(parts)}."] * bool(parts)
    return [" ".join([*found, "Zero is centred, and one is not."])] if found else []


def shortfalls(runs: Mapping[Pair, Run], is_timed: bool) -> list[str]:
    found = []
    if any(run.is_bound for run in runs.values()):
        found.append(
            "A factor after > is a lower bound: that run was too short to tell, and is at least "
            f"that slow. {'A larger budget' if is_timed else 'More draws'} would measure it."
        )
    stuck = [pair[1] for pair, run in runs.items() if run.divergences and pair[0] != "gibbs"]
    if stuck:
        found.append(
            f"NUTS diverged in {', '.join(stuck)}. That is a finding: the posterior in "
            f"{'that form' if len(stuck) == 1 else 'those forms'} is too sharply curved somewhere "
            "for one step size, so the draws may miss a part of it."
        )
    return found


def agreement(table: pd.DataFrame, runs: Mapping[Pair, Run]) -> str:
    if not len(table):
        return "Agreement was not checked: that takes two different chains that converged."
    if table.agree.all():
        pairs = {*table["first"], *table["second"]}
        which = "were long enough" if any(runs[x].flaws for x in pairs) else "converged"
        return f"The {len(pairs)} runs that {which} agree within Monte Carlo error."
    worst = table.iloc[(table.z.abs() / table.limit).argmax()]
    return (
        f"Warning: the posteriors disagree. {' '.join(worst['first'])} and "
        f"{' '.join(worst['second'])} are {abs(worst.z):.1f} standard errors apart in the "
        f"{worst.statistic} of {worst.parameter}, where chance allows {worst.limit:.1f}. "
        "One has missed part of the posterior: ask for more draws."
    )
