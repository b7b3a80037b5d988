"""The M/G/1 model, for the diagnostics."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import expit, log_expit, logit
from tqdm.auto import tqdm

from ....custom_steps.m_g_1.filter import log_likelihood
from ....data.simulation_kernels import first_come_first_served
from ....metrics import from_posterior
from ....metrics._m_g_1.queue import service_parameters
from ...results import Evidence
from ..base import Family, Series
from .plots import plot_queue

_PRIORS: dict[str, Any] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inverse_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "normal": stats.norm,
    "halfnormal": stats.halfnorm,
}


class MG1(Family):
    """One server, seen through its departures."""

    titles = {"m_g_1": "M/G/1 from departure times"}
    parameters = (
        *("service_min", "service_range", "service_log_mean", "service_log_sd"),
        *("arrival_rate", "arrival_times", "mean_service", "offered_load"),
    )
    compared_by = "evidence"
    advice = {
        "shape of gaps between departures": "Try the other service law, and compare the two.",
        **dict.fromkeys(
            ("drift", "correlation", "waits"), "The arrival rate may be changing: fit a shorter window."
        ),
    }

    def quantities(self) -> dict[str, xr.DataArray]:
        found = {name: self.draws(name) for name in (*service_parameters(self.record), "arrival_rate")}
        found |= {
            name: self.draws(name)
            for name in ("mean_service", "offered_load")
            if name in self.idata["posterior"]
        }
        if "arrival_times" in self.idata["posterior"]:
            arrivals = self.draws("arrival_times")
            found |= {f"arrival_times[{i}]": arrivals[..., i] for i in (arrivals.shape[-1] // 2, -1)}
        return found

    def notes(self) -> list[str]:
        return list(from_posterior(self.idata).notes)

    def observed(self) -> Series:
        return {"departures": self.data("interdeparture_times"), "waits": self.data("observed_waits")}

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        size, tick = len(observed["departures"]), self.record["resolution"]
        location, spread = (self.flat[name][draw] for name in service_parameters(self.record))
        uniform = self.record["service"] == "uniform"
        services = location + spread * rng.random(size) if uniform else rng.lognormal(location, spread, size)
        arrival = np.cumsum(rng.exponential(1 / self.flat["arrival_rate"][draw], size))
        start, end = first_come_first_served(arrival, services, np.full(size, np.inf), 1)
        return {
            "departures": np.diff(np.floor(end / tick) * tick if tick else end, prepend=0),
            "waits": start - arrival,
        }

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        """Importance sampling from a t distribution fitted to the draws, once they are free of bounds."""
        names, y = [*service_parameters(self.record), "arrival_rate"], self.data("interdeparture_times")
        priors = [
            _PRIORS[family](*numbers) for family, *numbers in self.require_conjugate("exact_m_g_1", names)
        ]
        lognormal = self.record["service"] == "lognormal"
        low, high = np.array([prior.support() for prior in priors], float).T
        low = np.maximum(low, [-np.inf if lognormal else 0, 0, 0])
        high[0] = high[0] if lognormal else min(high[0], y.min())
        boxed, floored = np.isfinite(high), np.isfinite(low)
        with np.errstate(all="ignore"):
            theta = np.column_stack([self.flat[name] for name in names])
            free = np.where(
                boxed, logit((theta - low) / (high - low)), np.where(floored, np.log(theta - low), theta)
            )
            free = free[np.isfinite(free).all(axis=1)]
            proposal: Any = stats.multivariate_t(free.mean(axis=0), np.cov(free.T).tolist(), df=4, seed=rng)
            z = proposal.rvs(int(np.clip(1e6 / len(y), 500, 8000)))
            theta = np.where(boxed, low + (high - low) * expit(z), np.where(floored, low + np.exp(z), z))
            jacobian = np.where(boxed, np.log(high - low) + log_expit(z) + log_expit(-z), z * floored).sum(
                axis=1
            )
            weights = (
                jacobian
                - proposal.logpdf(z)
                + sum(prior.logpdf(column) for prior, column in zip(priors, theta.T))
            )
        weights[
            ~(weights > np.nanmax(weights) - 200)
        ] = -np.inf  # the filter would take long over absurd rates
        for i in tqdm(np.flatnonzero(weights > -np.inf), "Evidence", disable=not progressbar, delay=2):
            weights[i] += log_likelihood(y, theta[i, 0], theta[i, 1], theta[i, 2], lognormal)
        ratios = np.exp(weights - weights.max())
        method = "importance sampling, with the arrivals integrated out exactly"
        return Evidence(
            float(weights.max() + np.log(ratios.mean())), float(stats.sem(ratios) / ratios.mean()), method
        )

    def figures(self) -> list[Any]:
        return (
            [("The queue, rebuilt from its departures", plot_queue)]
            if "arrival_times" in self.idata["posterior"]
            else []
        )
