"""The continuous-time birth-death process over the number of components.

Section 3.2 of Ausín, Lillo and Wiper (2004), after Stephens (2000). Each death rate balances the birth that
would undo the death. With L the likelihood, component r of k dies at the rate

    birth rate * P(k - 1) / (k P(k)) * L(without r) / L * (its density as a newborn) / (its prior density).

The paper prints the case of a Poisson prior with the birth rate as its mean, and births from the prior, when
only the ratio of likelihoods is left.
"""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import categorical
from .state import Births, Prior, Sample, Table
from .table import adopt_trial, fill_row, log_ratio, mix
from .trial import add, drop_trial, remove


@compiled
def birth_death(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    births: Births,
    rates: np.ndarray,  # scratch, (slots,): of each component's death, then of a birth
) -> int:
    """Run the process for one unit of time, and return the new k."""
    time = 0.0
    while True:
        rates[k] = births.rate if prior.log_prob_k[k + 1] > -np.inf else 0.0
        total = rates[k]
        shared = math.log(births.rate / k) + prior.log_prob_k[k - 1] - prior.log_prob_k[k]
        for r in range(k):
            rates[r] = 0.0
            if shared > -np.inf:
                log_rate = shared + remove(parts, r, k, prior, births)
                mix(table.proposed, table.density, parts)
                drop_trial(parts)
                log_rate += log_ratio(sample.counts, table.proposed, table.total)
                rates[r] = math.exp(min(log_rate, 600.0))  # the cap keeps their sum finite
                total += rates[r]
        time += rng.standard_exponential() / total
        if not time < 1:
            return k
        event = categorical(rng, rates, k + 1)
        if event == k:
            add(rng, parts, k, prior, births)
            slot = len(parts) // 2
            fill_row(table.density[slot], sample, table.scale, parts[slot]["mean"], parts[slot]["shape"])
        else:
            remove(parts, event, k, prior, births)
        k = adopt_trial(table.density, table.total, parts)
