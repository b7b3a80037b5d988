"""Redraw the picture of docs/models/time_of_day.md, from that page's example."""

from pathlib import Path

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    log = data.simulate_weeks(5)
    idata = models.fit(models.time_of_day(log.between(None, "2025-03-31")), random_seed=1)
    path = Path(__file__).parents[1] / "models" / "time_of_day.png"
    diagnostics.plot_profiles(idata).savefig(path, dpi=80)
