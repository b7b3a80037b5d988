"""How long an M/G/1 fit takes when nearly every service is hidden."""

import numpy as np
from common import baseline_seconds, cpu_timed, fit, one_core, show

from queuezoo import data, diagnostics, models


@one_core()
def rare_arrivals():
    """Default fits of 2,000 customers at the paper's rare rates, over the time of the baseline."""
    baseline = baseline_seconds()
    fit(models.m_g_1(data.example("rare")), draws=4, tune=4)
    rows = []
    for seed in range(1, 6):
        rng = np.random.default_rng(seed)
        log = data.simulate(rng.exponential(100, 2000), rng.uniform(1, 2, 2000))
        idata, seconds = cpu_timed(fit, models.m_g_1(log))
        verdict = diagnostics.check(idata)
        rows.append(
            {
                "log": seed,
                "s": seconds,
                "over baseline": seconds / baseline,
                "least ESS": verdict.table["ess_bulk"].min(),
                "passes check": verdict.ok,
            }
        )
    show("A default M/G/1 fit with rare arrivals, one core", rows)
