"""The terms of the log arrival rate and of the log mean service, and the priors of their scales."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...custom_steps.time_of_day.layout import Layout, Loads, Term, View
from ...data.time_of_day.history import weekday_of
from ...data.time_of_day.sorted_days import DAILY_NOISE_SD, SortedDays

# The default priors. A pair is the median of a log-normal and the sd of its log; a number is a known value.
SCALES: dict[str, tuple[float, float] | float] = {
    "weekday_sd": (0.15, 0.8),
    "profile_sd": (1.0, 0.7),
    "profile_hours": 24.0,
    "weekday_shape_sd": (0.08, 0.8),
    "weekday_shape_hours": (3.0, 0.7),
    "trend_sd": (0.06, 0.8),
    "trend_days": 100.0,
    "level_sd": (0.05, 0.8),
    "level_days": (1.5, 0.7),
    "tilt_sd": (0.03, 0.8),
    "tilt_days": 10.0,
    "bend_sd": (0.03, 0.8),
    "bend_days": 10.0,
    "noise_sd": (0.1, 1.0),
    "noise_hours": (1.0, 0.8),
    "noise_power": (0.3, 0.6),
    "after_effect_sd": 0.1,
    "month_effect_sd": (0.015, 1.0),
    "year_effect_sd": (0.04, 1.0),
    "covariate_effect_sd": 0.25,
    "service_weekday_sd": (0.04, 0.8),
    "service_profile_sd": (0.2, 0.8),
    "service_profile_hours": 12.0,
    "service_trend_sd": (0.06, 0.8),
    "service_trend_days": 100.0,
    "service_level_sd": (0.04, 0.8),
    "service_level_days": (2.0, 0.8),
    "service_noise_sd": (0.05, 0.8),
    "service_noise_hours": 1.0,
}
_SHARED_TERMS = ("baseline", "weekday", "profile", "trend", "level", "noise")
TERMS = (
    *_SHARED_TERMS,
    *("weekday_shape", "edge", "tilt", "bend", "mean_tilt", "mean_bend"),
    *("after_effect", "month_effect", "year_effect", "covariate_effect"),
    *(f"service_{name}" for name in _SHARED_TERMS),
)
_MEAN_SHAPE_SD = 0.5
_EDGE_SD = 1.5  # a slot beside closed hours may be open for only a small part of its length
_UNLIKE_SPREAD = 3.0  # how much further a weekend or a short day may stray from the other weekdays
_UNLIKE_RATIO = 1.4
_MOST_QUIETNESS = 10.0


class _Grid:
    """Makes the terms that arrivals and services both have. ``prefix`` tells the two apart."""

    def __init__(self, days: SortedDays, hours: np.ndarray, prefix: str) -> None:
        self.prefix, self.slot_dim = prefix, f"{prefix}slot"
        self.weekdays = days.weekdays
        self.weekday = np.searchsorted(self.weekdays, weekday_of(days.fitted_dates))
        self.day_gap = np.diff(days.number(days.fitted_dates).astype(float), prepend=-np.inf)
        self.slot_gap = np.diff(hours, prepend=-np.inf)
        self.shape = (len(self.weekday), len(hours))
        self.day, self.slot = np.indices(self.shape)

    def independent(self, name: str, dim: str, spread: np.ndarray, loads: Mapping[str, Loads]) -> Term:
        """A term of independent values, whose sd is a scale named after it."""
        name = self.prefix + name
        return Term(name, (dim,), spread, np.full(len(spread), np.inf), loads, f"{name}_sd")

    def constant(self, name: str, sd: float, loads: Mapping[str, Loads]) -> Term:
        """A term of one value, whose sd is known."""
        return replace(self.independent(name, "one", np.full(1, sd), loads), sd=None)

    def baseline(self, nodes: Mapping[str, int]) -> Term:
        """The value that all cells share, given the number of nodes in each view."""
        loads = {view: Loads.regression(np.ones((size, 1))) for view, size in nodes.items()}
        return self.constant("baseline", 1.0, loads)

    def across_days(self, name: str, *views: str) -> Term:
        """A value a day, which carries over."""
        name, loads = self.prefix + name, dict.fromkeys(views, Loads.picking(self.day[:, 0]))
        return Term(name, ("day",), np.ones(self.shape[0]), self.day_gap, loads, f"{name}_sd", f"{name}_days")

    def across_slots(self, name: str, dims: tuple[str, ...], spread: np.ndarray, **loads: Loads) -> Term:
        """Curves over the day."""
        name = self.prefix + name
        time = f"{name}_hours" if self.shape[1] > 1 else None
        return Term(name, (*dims, self.slot_dim), spread, self.slot_gap, loads, f"{name}_sd", time)


def arrival_layout(days: SortedDays, designs: Mapping[str, pd.DataFrame]) -> Layout:
    """The log arrival rate. ``designs`` holds the columns of each regression on the fitted days."""
    grid = _Grid(days, days.history.slots.hours[days.open_slots], "")
    weekdays, slots = len(grid.weekdays), grid.shape[1]
    ones = np.ones(grid.shape)
    by_day = View(grid.day, ones, repeats=2)  # these moves are cheap, and trade off against the noise
    views = {"day": by_day, "week": View(grid.slot * weekdays + grid.weekday[:, None], ones)}
    day_views = ["day"]
    if "month_effect" in designs:  # many regressors make that block slow to factorise
        day_views.append("level")
        views["level"] = by_day
        views["day"] = View(grid.day, ones, skipped=("trend_sd", "level_sd", "level_days"))
    weekday_spread = np.where(_is_unlike(days), _UNLIKE_SPREAD, 1.0)
    node_slot, node_weekday = np.divmod(np.arange(slots * weekdays), weekdays)
    by_weekday = {"day": Loads.picking(grid.weekday), "week": Loads.picking(node_weekday)}
    terms = [
        grid.baseline(dict.fromkeys(day_views, grid.shape[0]) | {"week": slots * weekdays}),
        grid.independent("weekday", "day_of_week", weekday_spread, by_weekday),
        grid.across_days("trend", *day_views),
        grid.across_days("level", *day_views),
    ]
    for name, design in designs.items():
        spread = 1 / design.std(ddof=0).to_numpy() if name == "covariate_effect" else np.ones(design.shape[1])
        terms.append(
            grid.independent(name, f"{name}_term", spread, {"day": Loads.regression(design.to_numpy())})
        )
    noise = grid.across_slots("noise", ("day",), ones)
    if slots == 1:
        del views["week"]
        noise = replace(noise, sd=None, spread=ones * DAILY_NOISE_SD)
    else:
        terms.append(grid.across_slots("profile", (), np.ones(slots), week=Loads.picking(node_slot)))
        spread = np.outer(weekday_spread, np.ones(slots))
        own = Loads.picking(node_weekday * slots + node_slot)
        terms.append(grid.across_slots("weekday_shape", ("day_of_week",), spread, week=own))
        noise = replace(noise, spread=ones * quietness(days), power="noise_power")
    if (edge := days.edge_number[np.ix_(grid.weekdays, days.open_slots)]).max() >= 0:
        loads = {"week": Loads.picking(edge[node_weekday, node_slot])}
        terms.append(
            replace(grid.independent("edge", "edge_slot", np.full(edge.max() + 1, _EDGE_SD), loads), sd=None)
        )
    for name, weight in days.shape_weights.items():
        views[name] = by_day._replace(weight=ones * weight)
        terms.append(grid.across_days(name, name))
        # Its mean is a term in both views, or it would be slow to trade with the profile.
        loads = {name: Loads.regression(ones[:, :1]), "week": Loads.regression(weight[node_slot, None])}
        terms.append(grid.constant(f"mean_{name}", _MEAN_SHAPE_SD, loads))
    seen = days.on_grid(days.is_ordinary)
    return Layout(
        views, tuple(terms), noise, seen, days.mean_count * days.on_grid(days.history.exposure)[seen]
    )


def quietness(days: SortedDays) -> np.ndarray:
    """The mean count over each open slot's own. Rates vary more, for their size, at quiet times."""
    return np.minimum(days.mean_count / days.slot_means, _MOST_QUIETNESS)


def _is_unlike(days: SortedDays) -> np.ndarray:
    """Whether each open weekday differs much from the middle one, in its hours or in its arrivals."""
    weekday = days.history.weekday
    totals = [np.median(days.usual[weekday == day].sum(axis=1)) for day in days.weekdays]
    sizes = np.log([np.maximum(totals, 1), days.hours[days.weekdays].sum(axis=1)])
    return (np.abs(sizes - np.median(sizes, axis=1, keepdims=True)) > np.log(_UNLIKE_RATIO)).any(axis=0)


def service_layout(days: SortedDays, shapes: np.ndarray, mean: float) -> Layout:
    """The log mean service. ``shapes``, by fitted day and service slot, is 0 where nothing is known."""
    grid = _Grid(days, days.service_hours, "service_")
    ones = np.ones(grid.shape)
    views = {"day": View(grid.day, ones)}
    nodes = {"day": grid.shape[0]}
    terms = [
        grid.independent(
            "weekday", "day_of_week", np.ones(len(grid.weekdays)), {"day": Loads.picking(grid.weekday)}
        ),
        grid.across_days("trend", "day"),
        grid.across_days("level", "day"),
    ]
    if (slots := grid.shape[1]) > 1:
        views["slot"], nodes["slot"] = View(grid.slot, ones), slots
        terms.append(grid.across_slots("profile", (), np.ones(slots), slot=Loads.picking(np.arange(slots))))
    noise, seen = grid.across_slots("noise", ("day",), ones), shapes > 0
    return Layout(views, (grid.baseline(nodes), *terms), noise, seen, np.full(seen.sum(), mean), shapes[seen])
