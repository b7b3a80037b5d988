"""Redraw the picture of a week's plan, from a simulated call centre."""

from pathlib import Path

from queuezoo import data, diagnostics, metrics, models

if __name__ == "__main__":
    idata = models.fit(models.time_of_day(data.simulate_weeks(4)), random_seed=1)
    plan = metrics.plan(idata, "2025-03-31", 7, every="1h", service_level=0.8, within=20, probability=0.8)
    diagnostics.plot_plan(plan).savefig(Path(__file__).parents[1] / "planning.png", dpi=100)
