"""Convergence, predictive checks, comparison, calibration, plots and reports. They need only a fit."""

from .calibration import calibrate
from .comparison import compare, compare_predictions
from .convergence import check
from .evidence import log_evidence
from .model_plots import plot_components, plot_gap_density, plot_queue, plot_regimes
from .plots import plot_calibration, plot_size, plot_staffing, plot_trace, plot_wait
from .predictive import predictive_check
from .regimes import regime_paths, regime_probabilities
from .reporting import report

__all__ = [
    "calibrate",
    "check",
    "compare",
    "compare_predictions",
    "log_evidence",
    "plot_calibration",
    "plot_components",
    "plot_gap_density",
    "plot_queue",
    "plot_regimes",
    "plot_size",
    "plot_staffing",
    "plot_trace",
    "plot_wait",
    "predictive_check",
    "regime_paths",
    "regime_probabilities",
    "report",
]
