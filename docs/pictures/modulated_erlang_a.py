"""Redraw the picture of docs/models/modulated_erlang_a.md, from that page's example."""

from pathlib import Path

from queuezoo import data, diagnostics, models

if __name__ == "__main__":
    log = data.simulate_modulated(
        720,
        arrival_rate=[0.9, 2.1],
        service_rate=[0.33, 0.36],
        abandon_rate=[0.1, 0.25],
        generator=[[-0.01, 0.01], [0.015, -0.015]],
        servers=5,
        time_unit="min",
        random_seed=1,
    )
    idata = models.fit(models.modulated_erlang_a(log, regimes=2), random_seed=1)
    path = Path(__file__).parents[1] / "models" / "modulated_erlang_a.png"
    diagnostics.plot_regimes(idata).savefig(path, dpi=80)
