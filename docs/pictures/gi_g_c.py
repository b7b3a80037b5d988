"""Redraw the picture on the GI/G/c page, from its example."""

from pathlib import Path

import numpy as np

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    gaps, services = rng.exponential(40, 400), rng.lognormal(5, 0.6, 400)
    log = data.simulate(
        gaps, services, servers=5, patience=rng.gamma(2, 90, 400), resolution=1, time_unit="s"
    )
    idata = models.fit(models.gi_g_c(log), random_seed=1, progressbar=False)
    diagnostics.plot_service_density(idata).savefig(
        Path(__file__).parents[1] / "models" / "gi_g_c.png", dpi=90
    )
