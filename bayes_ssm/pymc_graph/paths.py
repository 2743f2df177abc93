"""One component's path as a PyMC variable, in any form."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.kernels.paths.entries import Tapped, Walker, tapped
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import form_name, path_name
from bayes_ssm.linear_gaussian.layout import lay_out
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.structure import Stretch
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.ops import shared_record
from bayes_ssm.pymc_graph.path_ops import Walk
from bayes_ssm.pymc_graph.series import add_series
from bayes_ssm.pymc_graph.variables import add_dim

# From rows of a path's parameters: first states, and by state any shocks that are not normal.
Source = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, Mapping[int, np.ndarray]]]


class Path:
    """The component at `place`. `taps` are as in `Tapped`, but count the whole model's states."""

    def __init__(
        self,
        augmented: Augmented,
        place: int,
        data: GraphData,
        taps: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.augmented, self.place, self.data = augmented, place, data
        self.component, _, self.states, _ = augmented.problem.placed[place]
        self.taps = [tap for tap in taps if tap[1] in self.states]
        self.label, self.x = self.component.label, pt.zeros(0)
        self.walk = self._walker(())

    def _walker(self, columns: Sequence[str]) -> Callable[..., Sequence[TensorVariable]]:
        whole, problem, n = self.augmented, self.augmented.problem, len(self.augmented.problem.y)
        system = problem.with_drawn(columns).traced if columns else problem
        alone = [system.placed[self.place]._replace(states=range(len(self.states)))]
        template = Matrices(alone, n).template(system.recorder)
        ratios = None if whole.ratios is None else whole.ratios[:, self.states]
        form, _ = lay_out([Stretch.of(alone[0])], template, n, whole.parameterisation, ratios)
        form.origin[:] = whole.form.origin[whole.places.get(self.label, slice(0))]
        taps = np.array([(k, j - self.states.start) for k, j in self.taps], np.int64).reshape(-1, 2)
        packed = shared_record(Tapped(taps, Walker(n, template, form)), f"{self.label}_template")
        floors, like = np.array(self.data.floors(columns)), pt.zeros((n, 1 + len(taps)))
        return lambda theta, x: Walk(tapped)(packed, floors, theta, x, like)

    def register(
        self,
        point: TensorVariable,
        start: np.ndarray,
        source: Source,
        more: Callable[[TensorVariable, TensorVariable], TensorVariable] | None = None,
    ) -> None:
        """Add its missing data, if it has states. `start` is the whole model's.

        `point` begins with theta. `more` is a function of the missing data and of `point` that is
        added to their Gaussian log density.
        """
        if not self.states:
            return
        whole, k = self.augmented, self.augmented.problem.space.size
        place, form = whole.places[self.label], whole.parameterisation

        def logp(x: TensorVariable, point: TensorVariable) -> TensorVariable:
            return self.walk(point[:k], x)[1] + (more(x, point) if more else 0.0)

        def draw(rows: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return whole.draw_prior(rows[:, :k], *source(rows, rng), rng)[:, place]

        self.x = add_series(
            path_name(form, self.label),
            point,
            pt.zeros(len(start[place])),
            logp,
            draw,
            support_point=lambda *_: pt.constant(start[place]),
            # `from_idata` reads the form off this name.
            dims=add_dim(f"{self.label}_{form_name(form, self.label)}", range(len(start[place]))),
        )

    def tap(
        self, which: tuple[int, int], theta: TensorVariable, x: TensorVariable | None = None
    ) -> TensorVariable:
        return self.walk(theta, self.x if x is None else x)[0][:, 1 + self.taps.index(which)]

    def effect(self, theta: TensorVariable) -> TensorVariable:
        """What it adds to the signal."""
        columns = [name for name in self.component.needs if name in self.data.columns]
        walk = self._walker(columns) if columns else self.walk
        return walk(self.data.point(theta, columns), self.x)[0][:, 0]
