"""Convergence, predictive checks, comparison, calibration, plots and reports. They need only a fit."""

from .calibration import calibrate
from .comparison import compare, compare_predictions
from .convergence import check
from .evidence import log_evidence
from .families.gi_g_c import plot_patience, plot_service_density
from .families.gi_m_c import plot_components, plot_gap_density
from .families.m_g_1 import plot_queue
from .families.modulated_erlang_a import plot_regimes, regime_paths, regime_probabilities
from .families.time_of_day import odd_days, plot_forecast, plot_history, plot_profiles
from .planning.backtesting import backtest
from .planning.plots import plot_plan
from .plots import plot_calibration, plot_size, plot_staffing, plot_trace, plot_wait
from .predictive import predictive_check
from .reporting import report
from .scoring.plots import plot_comparison
from .scoring.zoo import compare_zoo
from .waits import hourly_service_level, on_duty, plot_service_level

__all__ = [
    "backtest",
    "calibrate",
    "check",
    "compare",
    "compare_predictions",
    "compare_zoo",
    "hourly_service_level",
    "log_evidence",
    "odd_days",
    "on_duty",
    "plot_calibration",
    "plot_comparison",
    "plot_components",
    "plot_forecast",
    "plot_gap_density",
    "plot_history",
    "plot_patience",
    "plot_plan",
    "plot_profiles",
    "plot_queue",
    "plot_regimes",
    "plot_service_density",
    "plot_service_level",
    "plot_size",
    "plot_staffing",
    "plot_trace",
    "plot_wait",
    "predictive_check",
    "regime_paths",
    "regime_probabilities",
    "report",
]
