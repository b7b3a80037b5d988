"""A staffing table's answer in words, which claim no more than the checks allow."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..metrics.fits import from_posterior
from .results import Verdict
from .waits.roster import usual_within

_TARGETS = ("service_level", "max_abandon", "max_blocked", "costs")


def with_default_target(idata: xr.DataTree, targets: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Fill in a service level if ``targets`` has none to staff by, and say whether anything was assumed."""
    targets = {name: value for name, value in targets.items() if value is not None}
    filled = dict(targets) if any(name in targets for name in _TARGETS) else {"service_level": 0.8} | targets
    if "service_level" in filled and "within" not in filled:
        queue = from_posterior(idata, 1)
        filled["within"] = usual_within(float(np.median(queue.mean_service)), queue.time_unit)
    return filled, filled.keys() != targets.keys()


def failed_checks(predictive: Verdict) -> list[str]:
    """The names of the predictive checks that failed."""
    table = predictive.table
    return [] if predictive.ok else [str(name) for name, ok in zip(table.index, table["ok"]) if not ok]


def doubt_about(convergence: Verdict, predictive: Verdict, until: str = "") -> str:
    """The clause with which a recommendation must end if a check failed; empty if none did."""
    doubts = [] if convergence.ok else ["the fit has not converged"]
    if failed := failed_checks(predictive):
        doubts.append(f"the model fails the check{'s' * (len(failed) > 1)} on {', '.join(failed)}")
    return f"; but do not rely on this{until}, because {' and '.join(doubts)}" if doubts else ""


def recommendation(table: pd.DataFrame, convergence: Verdict, predictive: Verdict) -> str:
    """Put a staffing table's answer in a sentence, with any failed check in the same one."""
    doubt = doubt_about(convergence, predictive)
    best, goal = table.attrs["best"], table.attrs["goal"]
    if best is None:
        sizes = table.index.get_level_values("servers")
        tried = _servers(sizes[0]) if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]} servers"
        sentences = [f"The target is not met with {tried}: a stable queue, and {goal}{doubt}."]
    else:
        row = table.loc[table["best"]].iloc[0]
        staff = _servers(best)
        if "scheduled" in table:
            staff += f" on duty ({row['scheduled']} to schedule)"
        if table.attrs.get("best_capacity"):
            staff += f" with room for {table.attrs['best_capacity']} in all"
        sentences = [f"Staff {staff}, for this target: {goal}{doubt}."]
        if "prob_meets" in table:
            sentences.append(
                f"Under the model, the probability that this meets the target is {row['prob_meets']:.2f}. "
                "That is about the long run at these rates, not about any one hour or another day."
            )
        else:
            sentences.append("That is for the long run at these rates, not for any one hour or another day.")
    return " ".join([*sentences, pointer_to_plan(predictive)]).strip()


def pointer_to_plan(predictive: Verdict) -> str:
    """Where to go if the checks show that the rate is not steady; empty if they do not."""
    if "drift" not in failed_checks(predictive):
        return ""
    return (
        "The arrival rate changes over this log. To staff by the clock, use `queuezoo plan`, or "
        "models.time_of_day with metrics.plan."
    )


def _servers(count: int) -> str:
    return f"{count} server{'s' * (int(count) != 1)}"
