"""Simulation-based calibration (Talts and others, 2018): does a sampler recover what the prior drew?"""

import pickle
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

from ..custom_steps.core.blueprint import adopt_data
from ..models import fit_many
from ..models.building import FINISHING, whole_number
from ..models.finishing import pointwise_terms
from ..models.many import DaskClient
from .convergence import label_free, queues_in
from .results import Verdict

_KEPT = 100  # draws of each fit, thinned so as to be nearly independent
_LEVEL = 0.01  # the chance that a correct sampler fails, over all the tests together


@dataclass(frozen=True, repr=False)
class Calibration(Verdict):
    """A ``Verdict``, with ``ranks``: where each true value fell among its posterior's draws, from 0 to 1."""

    ranks: pd.DataFrame = field(default_factory=pd.DataFrame)


def calibrate(
    model: pm.Model,
    replicates: int = 200,
    *,
    executor: Executor | DaskClient | None = None,
    random_seed: int = 0,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Calibration:
    """Check a sampler by simulation-based calibration.

    Each replicate draws parameters and data from the model's prior, fits those data, and ranks the true
    values among the draws. The ranks of a correct sampler are uniform. ``plot_calibration`` shows them.

    Parameters
    ----------
    model : pm.Model
        From any factory, or your own that contains one. Its data only fix the sizes and default priors.
    replicates : int
    executor : optional
        For ``models.fit_many``.
    random_seed : int
    progressbar : bool
    **fit_kwargs
        For ``models.fit``. The default is one chain of 1,000 draws, thinned to 100.

    Returns
    -------
    Calibration
        With ``ok``, the ``verdict`` in words, the ``table`` of tests, and the ``ranks``.

    Examples
    --------
    >>> from queuezoo import models
    >>> calibrate(models.geo_geo_c([4, 6, 2], [3, 1, 2]), 20, progressbar=False).ranks.shape
    (20, 4)
    """
    if not isinstance(model, pm.Model):
        raise TypeError(
            "calibrate needs a model, such as models.gi_m_c(gaps, services), whose data fix the sizes."
        )
    if model.potentials:
        raise ValueError(
            f"The prior cannot be simulated with the potential {model.potentials[0].name!r}. Remove it."
        )
    if whole_number(replicates, "replicates", 100_000) < 10:
        raise ValueError(
            f"replicates={replicates} is too few to test anything. Use at least 10, and hundreds to be sure."
        )
    simulated: Any = pm.sample_prior_predictive(
        replicates, model=model, random_seed=random_seed, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    template = cloudpickle.dumps(model)
    datasets = simulated["prior_predictive"].data_vars
    builders = {
        i: partial(_with_data, template, {name: data.values[0, i] for name, data in datasets.items()})
        for i in range(replicates)
    }
    options = {"chains": 1, "log_likelihood": False, "keep_latent": True} | fit_kwargs
    fits = fit_many(builders, executor, random_seed=random_seed, progressbar=progressbar, **options)
    if not fits:
        raise RuntimeError(f"Every replicate failed. The first: {fits.failures[0]}")
    rng = np.random.default_rng(random_seed)
    rows = {}
    for i, idata in fits.items():
        posterior = idata["posterior"].to_dataset()
        step = max(posterior.sizes["chain"] * posterior.sizes["draw"] // _KEPT, 1)
        draws = _quantities(idata, posterior.isel(draw=slice(None, None, step)))
        truth = _quantities(idata, simulated["prior"].to_dataset()[list(posterior.data_vars)].isel(draw=[i]))
        rows[i] = {name: _rank(truth[name].item(), values, rng) for name, values in draws.items()}
    return _judge(pd.DataFrame(list(rows.values()), index=pd.Index(rows)), fits.failures)


def _with_data(template: bytes, data: dict[str, np.ndarray]) -> pm.Model:
    """A copy of the model with other data. ``pm.observe`` would refuse a model that has initial values."""
    model = pickle.loads(template)
    for rv in model.observed_RVs:
        value = pt.as_tensor(data[rv.name])
        model.values_to_rvs.pop(model.rvs_to_values[rv], None)
        model.rvs_to_values[rv] = value
        model.values_to_rvs[value] = rv
    adopt_data(model)
    return model


def _quantities(idata: xr.DataTree, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Add the log-likelihood, without which a sampler that ignored the data would pass."""
    groups = {name: idata[name].to_dataset() for name in ("observed_data", "constant_data")}
    tree = xr.DataTree.from_dict(groups | {"posterior": draws})
    found = label_free(tree)
    for prefix, family in queues_in(tree).items():
        if FINISHING[family.record["model"]].pointwise and not family.record["changed_likelihood"]:
            terms = pointwise_terms(family.idata, family.record).values()
            totals = [part.reshape(*part.shape[:2], -1).sum(axis=-1) for part in terms]
            found[prefix + "log_likelihood"] = np.sum(totals, axis=0)
    return found


def _rank(truth: float, draws: np.ndarray, rng: np.random.Generator) -> float:
    """The rank as a number that is exactly uniform for exact draws, whatever the ties."""
    return float((np.sum(draws < truth) + rng.random() * (np.sum(draws == truth) + 1)) / (draws.size + 1))


def _judge(ranks: pd.DataFrame, failures: Mapping[int, str]) -> Calibration:
    def p_value(values: pd.Series) -> float:
        return float(np.asarray(stats.kstest(values, "uniform"))[1])

    table = pd.DataFrame(
        {
            "mean_rank": ranks.mean(),
            "coverage_90": ((ranks - 0.5).abs() < 0.45).mean(),
            "p_location": ranks.apply(p_value),
            "p_spread": (2 * ranks - 1).abs().apply(p_value),
        }
    )
    table["ok"] = np.minimum(table["p_location"], table["p_spread"]) > _LEVEL / (2 * len(table))
    notes = [f"Replicate {i} failed: {reason}" for i, reason in list(failures.items())[:3]]
    if off := [name for name, ok in zip(table.index, table["ok"].tolist()) if not ok]:
        verdict = (
            f"The sampler is not calibrated: over {len(ranks)} replicates, the ranks of "
            f"{', '.join(map(str, off))} are not uniform."
        )
    elif failures:
        verdict = (
            f"{len(failures)} replicate(s) failed, so the rest cannot show that the sampler is calibrated."
        )
    else:
        verdict = (
            f"The sampler is calibrated: over {len(ranks)} replicates, the ranks of all {len(table)} "
            "quantities look uniform."
        )
    return Calibration(not off and not failures, verdict, table, notes, ranks)
