"""The report of an average: that of one candidate, with what was chosen."""

from functools import cached_property

import pandas as pd

from bayes_ssm.families import Normal
from bayes_ssm.results.report import page, words
from bayes_ssm.results.report.advice import Advice
from bayes_ssm.results.report.findings import findings
from bayes_ssm.results.report.formulas import formula, quoted
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.sections import FitPage
from bayes_ssm.workflow.auto import account
from bayes_ssm.workflow.auto.fitting import Average


class AutoPage(FitPage):
    average: Average

    @cached_property
    def findings(self) -> list[str]:
        chosen = " ".join([*account.sentences(self.average), account.whose(self.average)])
        return [chosen, *findings(self.story, self.forecast, self.sampling)]

    @cached_property
    def next(self) -> Advice:
        model = self.average.leader.model
        fields = vars(model)
        options = {"--model": formula(fields["components"])}
        options |= {} if fields["family"] == Normal() else {"--family": formula([fields["family"]])}
        options |= {"--transform": str(fields["transform"])} if fields["transform"] else {}
        flags = [f"{flag} {quoted(text)}" for flag, text in options.items()]
        flags += ["--log"] * bool(words.unlogged(self.story.problem.data.name))
        reason = "To go on by hand, start from the leading candidate."
        return Advice((reason,), model, False, " ".join(flags))

    def _forecast(self) -> list[str]:
        weights = self.average.weights
        models = [repr(self.average.fits[name].model) for name in weights]
        table = pd.DataFrame({"weight": weights.values(), "model": models}, list(weights))
        text = "A candidate gains weight by predicting each value well from those before it."
        shown = page.table(table, "candidate", formats={"weight": ".1%"})
        return [*super()._forecast(), *section("The candidates", tag("p", text), shown)]
