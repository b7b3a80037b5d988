"""Redraw the picture of docs/models/discrete_time.md, from that page's example."""

from pathlib import Path

import numpy as np

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(18, 560), rng.exponential(160, 560), servers=12, time_unit="min")
    idata = models.fit(models.batch_geo_c(log, slot="30min"), random_seed=1)
    figure = diagnostics.plot_size(idata, servers=12)
    figure.savefig(Path(__file__).parents[1] / "models" / "discrete_time.png", dpi=80)
