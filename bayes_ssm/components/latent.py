"""What lets components stand in a likelihood of the user's own."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayes_ssm.data.types import ColumnLike, TableLike
from bayes_ssm.parameters.foreign import Symbolic

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.latent import Parameterisation, Tensor


class Latent:
    def latent(
        self,
        name: str,
        index: object,
        X: TableLike | Mapping[str, ColumnLike | Symbolic] | None = None,
        *,
        parameterisation: "Parameterisation" = "noncentred",
        scale: float = 1.0,
        mean: float = 0.0,
        absent: str = "auto",
    ) -> "Tensor":
        """The sum of the components, as a variable of the PyMC model in context.

        There are no data to take units from, so `scale` and `mean` set the default priors, and
        nonstationary states get a proper start.

        Parameters
        ----------
        name : str
            Of the sum. Parameters and paths are named as in "name::level_sigma".
        index : Index or int
            The dates, or the number of steps.
        X : DataFrame or dict, optional
            The regressors. A dict may hold tensors.
        parameterisation : str, Partial or dict
            "noncentred" or "disturbance" suits data that say little about each time, and
            "centred" data that say much. A dict gives a form for each component.
        scale : float
            About how far the sum strays from its mean. 1 suits a log or a logit.
        mean : float
            About where a level or an intercept lies.
        absent : {"auto", "gaps", "skip"}
            As in `fit`.

        Returns
        -------
        TensorVariable
            A vector with one value for each label of `index`.

        Examples
        --------
        >>> with pm.Model():
        ...     f = (Level() + Seasonal(12)).latent("f", y.index)
        ...     pm.ZeroInflatedPoisson("y", 0.9, pm.math.exp(f), observed=y)
        """
        from bayes_ssm.pymc_graph.latent import add_latent

        return add_latent(self, name, index, X, parameterisation, scale, mean, absent)

    def latent_forecast(self, name: str, steps: int, X: TableLike | None = None) -> "Tensor":
        """The next values of the `latent` called `name`, as the variable "name_forecast".

        Add it after sampling, and draw it with `pm.sample_posterior_predictive`.

        Parameters
        ----------
        name : str
            As it was given to `latent`, in the same PyMC model.
        steps : int
            How many values.
        X : DataFrame, optional
            Their regressors.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> with model:
        ...     parts.latent_forecast("f", 12)
        ...     pm.sample_posterior_predictive(idata, var_names=["f_forecast"])
        """
        from bayes_ssm.pymc_graph.latent import add_forecast

        return add_forecast(name, steps, X)
