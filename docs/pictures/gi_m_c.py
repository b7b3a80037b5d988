"""Redraw the picture of docs/models/gi_m_c.md, from that page's example."""

from pathlib import Path

import numpy as np

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    gaps = data.erlang_mixture(400, [0.4, 0.6], [8, 60], [1, 12], random_seed=rng)
    log = data.simulate(gaps, rng.exponential(180, 400), servers=6, resolution=1, time_unit="s")
    idata = models.fit(models.gi_m_c(log), random_seed=1)
    diagnostics.plot_gap_density(idata).savefig(Path(__file__).parents[1] / "models" / "gi_m_c.png", dpi=80)
