"""Redraw the picture of docs/staffing.md, from a simulated call centre."""

from pathlib import Path

import numpy as np

from queuezoo import data, diagnostics, metrics, models

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    gaps = data.erlang_mixture(300, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)
    log = data.simulate(gaps, rng.exponential(180, 300), servers=8, resolution=1, time_unit="s")
    idata = models.fit(models.gi_m_c(log), random_seed=1)
    table = metrics.staffing(idata, range(6, 14), service_level=0.8, within=20)
    diagnostics.plot_staffing(table).savefig(Path(__file__).parents[1] / "staffing.png", dpi=110)
