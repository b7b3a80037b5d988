"""The same models in other samplers. Each function returns its best ESS a second, compile time apart."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import RUNS, Unavailable, least_ess, timed

from queuezoo import models
from queuezoo.data.events import events_of

M_G_1 = """model {
  shortest ~ dunif(0, 10); range ~ dunif(0, 10); rate ~ dunif(0, 1 / 3)
  %s
  for (i in 1:n) { low[i] <- shortest + max(0, v[i] - before[i]); y[i] ~ dunif(low[i], low[i] + range) }
}"""
ARRIVALS = {  # by their times, which makes an update cheap; or by their gaps, which makes it move more
    "v": "v[1] ~ dexp(rate); for (i in 2:n) { v[i] ~ dexp(rate) T(v[i - 1], ) }",
    "w": "for (i in 1:n) { w[i] ~ dexp(rate) } v[1] <- w[1]; for (i in 2:n) { v[i] <- v[i - 1] + w[i] }",
}
MIXTURE = """model {
  for (r in 1:3) {
    inverse[r] ~ dgamma(1.1, 1); extra[r] ~ dnegbin(0.01, 1)
    nu[r] <- extra[r] + 1; rate[r] <- nu[r] * inverse[r]
  }
  w ~ ddirch(ones)
  for (i in 1:n) { z[i] ~ dcat(w); y[i] ~ dgamma(nu[z[i]], rate[z[i]]) }
  gap <- sum(w / inverse)
}"""


def _dump(values):
    return "".join(
        f"{name} <- c({', '.join(map(repr, np.ravel(value).tolist()))})\n" for name, value in values.items()
    )


def _jags(model, data, start, names, draws):
    """Two chains a run. JAGS is run again without the draws, to leave its start-up and adaptation out."""
    if not shutil.which("jags"):
        raise Unavailable("JAGS is not installed (Debian: apt-get install jags)")
    speeds = []
    for run in range(RUNS):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "queue.bug").write_text(model)
            (folder / "queue.R").write_text(_dump(data))
            for chain in (1, 2):
                seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {2 * run + chain}\n'
                (folder / f"start{chain}").write_text(_dump(start) + seed)
            opening = (
                "model in queue.bug\ndata in queue.R\ncompile, nchains(2)\nparameters in start1, chain(1)\n"
            )
            opening += "parameters in start2, chain(2)\ninitialize\nadapt 1000\nupdate 1000\n"
            sampling = "".join(f"monitor {name}\n" for name in names) + f"update {draws}\ncoda *\n"
            seconds = []
            for script in (opening, opening + sampling):
                (folder / "script").write_text(script + "exit\n")
                seconds.append(
                    timed(subprocess.run, ["jags", "script"], cwd=folder, capture_output=True, check=True)[1]
                )
            chains = np.array([np.loadtxt(folder / f"CODAchain{chain}.txt")[:, 1] for chain in (1, 2)])
            speeds.append(least_ess(np.split(chains, len(names), axis=1)) / (seconds[1] - seconds[0]))
    return max(speeds)


def jags_m_g_1(y, idata):
    """JAGS starts from one of our posterior draws, and gets the better of two ways to write the model."""
    draw = idata.posterior.isel(chain=0, draw=-1)
    v, data = draw["arrival_times"].values, {"n": len(y), "y": y, "before": np.cumsum(y) - y}
    start = {
        "shortest": draw["service_min"].item(),
        "range": draw["service_range"].item(),
        "rate": draw["arrival_rate"].item(),
    }
    latent = {"v": v, "w": np.diff(v, prepend=0)}
    return max(
        _jags(M_G_1 % text, data, start | {form: latent[form]}, list(start), 15_000 if form == "v" else 3000)
        for form, text in ARRIVALS.items()
    )


def jags_mixture(gaps):
    """JAGS is told that k is 3, and starts at the true values."""
    means = np.array([1.5, 2.5, 3.5])
    start = {
        "inverse": 1 / means,
        "extra": [199, 399, 599],
        "z": 1 + np.abs(gaps[:, None] - means).argmin(axis=1),
    }
    return _jags(MIXTURE, {"n": len(gaps), "y": gaps, "ones": [1, 1, 1]}, start, ["gap"], 2000)


def metropolis_m_g_1(y, idata):
    model, speeds = models.m_g_1(y, priors="paper"), []
    names = ["service_min", "service_range", "arrival_rate"]
    start = {name: idata.posterior[name].values[0, -1] for name in [*names, "arrival_times"]}
    step = pm.Metropolis(model.value_vars, model=model)
    for seed in range(RUNS):
        options = {"tune": 1000, "chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False}
        posterior = pm.sample(
            3000, model=model, step=step, initvals=start, random_seed=seed, **options
        ).posterior
        speeds.append(
            least_ess(posterior[name] for name in names) / (posterior.attrs["sampling_time"] * 3 / 4)
        )
    return max(speeds)


def _stretch_matrices(events, arrival, service, abandon, switch):
    """The four entries of each stretch's 2 by 2 matrix, in closed form, and the log of a factor taken out."""
    hazards = [
        arrival[None, :] + np.zeros((len(events.kind), 1)),
        events.serving[:, None] * service,
        events.waiting[:, None] * abandon,
    ]
    leave = sum(hazards) + switch
    event = (events.kind == 0)[:, None] + sum(
        (events.kind == 1 + i)[:, None] * hazard for i, hazard in enumerate(hazards)
    )
    half = (leave[:, 1] - leave[:, 0]) / 2
    root = pt.sqrt(half**2 + switch[0] * switch[1])
    decay = pt.exp(-2 * root * events.length)
    cosh, sinh = (1 + decay) / 2, (1 - decay) / (2 * root)
    entries = [
        (cosh + half * sinh) * event[:, 0],
        switch[0] * sinh * event[:, 1],
        switch[1] * sinh * event[:, 0],
        (cosh - half * sinh) * event[:, 1],
    ]
    return entries, ((root - leave.mean(axis=1)) * events.length).sum()


def _forward_filter(entries):
    def step(a, b, c, d, share):
        first, second = share * a + (1 - share) * c, share * b + (1 - share) * d
        return first / (first + second), pt.log(first + second)

    return pytensor.scan(step, entries, [pt.constant(0.5, dtype="float64"), None], return_updates=False)[
        1
    ].sum()


def _pairwise_product(entries, size):
    """The same likelihood with no loop: multiply neighbouring matrices until one is left."""
    padding = 2 ** int(np.ceil(np.log2(size))) - size
    entries = [
        pt.concatenate([entry, np.full(padding, fill)]) for entry, fill in zip(entries, (1.0, 0.0, 0.0, 1.0))
    ]
    total = 0
    for _ in range(int(np.log2(size + padding))):
        (a, b, c, d), (e, f, g, h) = ([entry[side::2] for entry in entries] for side in (0, 1))
        entries = [a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h]
        scale = pytensor.gradient.disconnected_grad(sum(entries))
        entries, total = [entry / scale for entry in entries], total + pt.log(scale).sum()
    return total + pt.log(sum(entries)[0] / 2)


def nutpie_modulated(log, priors, pairwise):
    """Return the speed and the compile time."""
    try:
        import nutpie
    except ImportError:
        raise Unavailable("nutpie is not installed (the bench extra)") from None
    events = events_of(log)
    with pm.Model() as model:
        rates = [
            pm.Exponential(name, 1 / prior.owner.inputs[-1].eval(), shape=2) for name, prior in priors.items()
        ]
        entries, factor = _stretch_matrices(events, *rates)
        pm.Potential(
            "events",
            factor + (_pairwise_product(entries, len(events.kind)) if pairwise else _forward_filter(entries)),
        )
    compiled, compiling = timed(nutpie.compile_pymc_model, model)
    speeds = []
    for seed in range(RUNS):
        idata, seconds = timed(
            nutpie.sample, compiled, draws=1000, tune=300, chains=1, cores=1, seed=seed, progress_bar=False
        )
        order = np.argsort(idata.posterior["arrival_rate"].values, axis=-1)
        ordered = [
            np.take_along_axis(idata.posterior[name].values, order, -1)[..., i]
            for name in priors
            for i in (0, 1)
        ]
        speeds.append(least_ess(ordered) / seconds)
    return max(speeds), compiling
