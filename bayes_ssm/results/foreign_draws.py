"""Draws of a graph that some other sampler made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_ssm.data import labels
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import FORMS, Choice, Parameterisation, Partial, path_name
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.results.arviz_groups import DRAWS


def _group(idata: Any, name: str) -> xr.Dataset:
    found = None if isinstance(idata, xr.Dataset) else getattr(idata, name, None)
    found = found.to_dataset() if isinstance(found, xr.DataTree) else found
    return found if isinstance(found, xr.Dataset) else xr.Dataset()


class ForeignDraws:
    """Indexing gives an array (chain, draw, ...), by the name within the submodel `name`."""

    def __init__(self, idata: Any, name: str | None) -> None:
        is_bare = isinstance(idata, xr.Dataset | xr.DataTree) and bool(idata.data_vars)
        posterior = xr.Dataset(idata.data_vars) if is_bare else _group(idata, "posterior")
        if "sample" in posterior.dims:  # as `az.extract` leaves them
            posterior = posterior.drop_vars(["sample", *DRAWS], errors="ignore")
            posterior = posterior.rename(sample="draw").expand_dims("chain")
        if not all(posterior.sizes.get(dim) for dim in DRAWS):
            raise TypeError(
                "idata should have a posterior with the dimensions chain and draw, as what "
                f"pm.sample returns has. This {type(idata).__name__} has none."
            )
        self.posterior, self.prefix = posterior, f"{name}::" if name else ""
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self.constant, self.observed, self._stats = (
            _group(idata, group) for group in ("constant_data", "observed_data", "sample_stats")
        )

    def __contains__(self, name: str) -> bool:
        return self.has(self.prefix + name)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.get(self.prefix + name)

    def has(self, full_name: str) -> bool:
        return full_name in self.posterior.data_vars or full_name in self.constant.data_vars

    def get(self, full_name: str) -> np.ndarray:
        if full_name in self.posterior.data_vars:
            return self.posterior[full_name].transpose(*DRAWS, ...).values
        if full_name in self.constant.data_vars:  # as after `pm.do`
            value = self.constant[full_name].values
            return np.broadcast_to(value, (*self.shape, *value.shape))
        names, short = list(map(str, self.posterior.data_vars)), full_name.rpartition("::")[2]
        owners = [x.rpartition("::")[0] or None for x in names if x.rpartition("::")[2] == short]
        mend = "Sample the graph that `build` makes of this model, and keep that variable."
        raise ValueError(
            f"These draws have no variable {full_name!r}, only {labels.show_some(names, 8)}. "
            + (f"Say which submodel you mean, as in name={owners[0]!r}." if owners else mend)
        )

    def rows(self, full_name: str) -> np.ndarray:
        """With the chains end to end."""
        return np.concatenate(self.get(full_name))

    def _path(self, component: str, given: Parameterisation) -> tuple[str | Partial, np.ndarray]:
        """A component's form, which its dimension's name tells, and its missing data."""
        form = given.get(component, "noncentred") if isinstance(given, Mapping) else given
        assert not isinstance(form, Choice)  # only `fit` makes those
        if form == "auto":
            name = f"{component}_shocks" if f"{component}_shocks" in self else f"{component}_path"
            self[name]  # raises if it is absent
            dim = str(self.posterior[self.prefix + name].transpose(*DRAWS, ...).dims[-1])
            if (form := dim.rstrip("_").removeprefix(f"{self.prefix}{component}_")) not in FORMS:
                raise ValueError(
                    f"These draws do not say what form {name} is in. Give parameterisation= as it "
                    "was given to `build`."
                )
        return form, self[path_name(form, component)]

    def paths(
        self, reference: GaussianProblem, given: Parameterisation
    ) -> tuple[dict[str, str | Partial], np.ndarray]:
        """Each component's form, and all their missing data (chain, draw, element)."""
        read = {x.label: self._path(x.label, given) for x in reference.stretches if x.states}
        xs = np.concatenate([np.zeros((*self.shape, 0)), *(x for _, x in read.values())], axis=2)
        if xs.shape[2] != Augmented(reference, "centred", reference.space.guess).form.size:
            raise ValueError("The paths in these draws are not as long as y. Give the graph's y.")
        return {label: form for label, (form, _) in read.items()}, xs

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """The sampler's statistics that have one number a draw."""
        return {
            str(name): x.values
            for name, x in self._stats.data_vars.items()
            if x.dims == DRAWS and x.shape == self.shape and x.dtype.kind in "biuf"
        }

    @property
    def seconds(self) -> float:
        return float((self._stats.attrs | self.posterior.attrs).get("sampling_time", 0.0))
