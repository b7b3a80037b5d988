"""Redraw the picture of docs/models/m_g_1.md, from that page's example."""

from pathlib import Path

import numpy as np

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    truth = data.simulate(rng.exponential(8, 80), rng.uniform(4, 7, 80))
    idata = models.fit(models.m_g_1(data.QueueLog(end=truth.end, time_unit="min")), random_seed=1)
    diagnostics.plot_queue(idata).savefig(Path(__file__).parents[1] / "models" / "m_g_1.png", dpi=80)
