"""The marginal likelihood of a fit."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from ..models.aliases import Seed
from .families import family_of
from .results import Evidence

_ROUGH = 0.3  # an error above which the error's own estimate cannot be trusted


def log_evidence(idata: xr.DataTree, *, random_seed: Seed = 0, progressbar: bool = True) -> Evidence:
    """Return the log marginal likelihood, as ``.estimate`` with its Monte Carlo ``.error``.

    It is exact for one regime and for the conjugate slotted models. More regimes use Chib's identity at many
    points, and M/G/1 uses importance sampling. A warning says when the prior makes it arbitrary. Differences
    between models of the same data are log Bayes factors; ``compare`` turns them into probabilities.

    It is refused for a model that was altered after its factory built it.

    Parameters
    ----------
    idata : DataTree
    random_seed : int
    progressbar : bool

    Returns
    -------
    Evidence

    Examples
    --------
    >>> from queuezoo import models
    >>> log_evidence(models.fit(models.geo_geo_c([4, 6, 2], [3, 1, 2]), progressbar=False))
    log evidence -12.90 ± 0.00 (exact).
    """
    evidence = family_of(idata).evidence(np.random.default_rng(random_seed), progressbar)
    if evidence.error > _ROUGH and not evidence.warning:
        evidence = replace(
            evidence,
            warning="A few draws dominate this estimate, so even its error is rough. Fit with more draws.",
        )
    if evidence.warning:
        warnings.warn(evidence.warning, stacklevel=2)
    return evidence
