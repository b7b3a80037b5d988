"""Plans on days that the fit never saw, and what they cost. Times are CPU seconds on one core."""

import warnings

import numpy as np
import pandas as pd
from common import BASELINE, Unavailable, bank_months, cpu_timed, fit, in_new_process, one_core, real, show

from queuezoo import data, metrics, models
from queuezoo.diagnostics.planning.replay import completed
from queuezoo.diagnostics.planning.scores import score_plan
from queuezoo.metrics.planning.futures import Futures, Law

TARGET = {"service_level": 0.8, "within": 20}
SUNDAYS = pd.date_range("1999-01-31", "1999-04-25", freq="7D")
FOUR_WEEKS = pd.Timedelta(days=28)
OPENS = 7
QUIET = 0.6  # of the median day's calls; the simple plans leave out days with fewer
REPLAYS = 5  # with other draws of the services and patience that the log lacks


class _PastDays:
    """The ordinary Sundays to Thursdays of a log, and the two simple plans that they give."""

    def __init__(self, log):
        arrival, service, patience = completed(log, np.random.default_rng(0))
        times = log.to_timestamps(arrival)
        calls = pd.DataFrame({"date": times.normalize(), "slot": 2 * times.hour + times.minute // 30})
        calls = calls.assign(service=service)[times.day_of_week.isin([6, 0, 1, 2, 3]) & (times.hour >= OPENS)]
        totals = calls.groupby("date").size()
        calls = calls[calls["date"].map(totals) >= QUIET * totals.median()]
        self.counts = (
            pd.crosstab(calls["date"], calls["slot"]).reindex(columns=range(48), fill_value=0).to_numpy()
        )
        self.means = (
            calls.groupby(calls["slot"] // 2)["service"].mean().reindex(range(24), fill_value=1).to_numpy()
        )
        self.shape = calls["service"].to_numpy() / self.means[calls["slot"] // 2]
        self.patience = patience

    def __call__(self, start, days, *, scenarios, rng):
        """Each simulated day has the half-hour counts of a past one."""
        arrivals = self.counts[rng.integers(len(self.counts), size=(scenarios, days))].reshape(scenarios, -1)
        service = Law(self.shape[None], np.tile(np.repeat(self.means, 2), days))
        edges = pd.date_range(start, periods=48 * days + 1, freq="30min")
        return Futures(
            edges, arrivals, np.asarray(edges[:-1].hour >= OPENS), service, Law(self.patience[None])
        )

    def erlang_c(self, like):
        """A plan with the rows of ``like``, from each hour's mean calls and service. It promises nothing."""
        calls = self.counts.mean(axis=0).reshape(24, 2).sum(axis=1)
        needed = np.array([_erlang_c(rate / 3600 * mean, mean) for rate, mean in zip(calls, self.means)])
        servers = needed[like.index.hour]
        return like.assign(servers=servers, server_hours=servers, prob_meets=np.nan)


def _erlang_c(load, mean_service):
    servers, loss = 0, 1.0
    while load > 0:
        servers += 1
        loss = load * loss / (servers + load * loss)
        waits = loss / (1 - load / servers * (1 - loss))
        late = waits * np.exp((load - servers) * TARGET["within"] / mean_service)
        if servers > load and 1 - late >= TARGET["service_level"]:
            break
    return servers


def _outcomes(plan, log, watched):
    plan = plan[plan.index.hour >= OPENS]
    replays = [score_plan(plan, log, watched, None, np.random.default_rng(seed)) for seed in range(REPLAYS)]
    return pd.concat(replays)


def _real_day_outcomes():
    """Each hour's promise and outcome under each kind of plan, and whether its day was a quiet one."""
    log = bank_months()
    counts = log.counts("30min").to_frame()["arrivals"]
    totals = counts.groupby(counts.index.normalize()).sum()
    options = {"every": "1h", "probability": 0.8, **TARGET}
    found = []
    for sunday in SUNDAYS:
        past = log.between(sunday - FOUR_WEEKS, sunday)
        simple = _PastDays(past)
        resampled = metrics.plan(simple, sunday, 5, **options)
        plans = {
            "Erlang C on each hour's mean": simple.erlang_c(resampled),
            "Resampling past days": resampled,
            "`time_of_day`": metrics.plan(fit(models.time_of_day(past)), sunday, 5, **options),
        }
        found += [_outcomes(plan, log, counts.index).assign(plan=name) for name, plan in plans.items()]
    outcomes = pd.concat(found)
    outcomes["quiet"] = totals.reindex(outcomes.index.normalize()).to_numpy() < QUIET * totals.median()
    return outcomes


def real_days():
    """Fit four weeks of the bank's log, plan the next Sunday to Thursday, and replay the real calls."""
    outcomes = _real_day_outcomes()
    for title, hours in (("All days", outcomes), ("Without holidays", outcomes[~outcomes["quiet"]])):
        days = hours.index.normalize().nunique()
        cost = hours.groupby("plan")["server_hours"].mean() * (24 - OPENS)  # hours with no record have no row
        rows = [
            {
                "Plan": name,
                "Server-hours a day": cost[name],
                "Over resampling": f"{cost[name] / cost['Resampling past days']:.3f}",
                "Stated chance": group["prob_meets"].mean(),
                "Hours that met it": group["met"].mean(),
                "90% intervals cover": group["covered"].mean()
                if group["prob_meets"].notna().all()
                else np.nan,
            }
            for name, group in hours.groupby("plan", sort=False)
        ]
        show(f"{title}: {days} days, 80% within 20 s with probability 0.8", rows)


def simulator_against_ciw():
    """Customers a second, random numbers included, in a day with a roster and abandonment."""
    try:
        import ciw
    except ImportError:
        raise Unavailable("Ciw is absent; install the test extra") from None
    from queuezoo.data.simulator import run_queue

    def ours(size, servers, shift):
        rng = np.random.default_rng(1)
        arrival = np.cumsum(rng.exponential(1 / (0.9 * np.mean(servers)), size))
        changes = np.arange(shift, arrival[-1], shift)
        roster = np.resize(servers, len(changes) + 1)
        service, patience = rng.exponential(1, size), rng.exponential(2, size)
        return len(run_queue(arrival, service, roster, changes=changes, patience=patience).start)

    def evaluated(size, servers, shift):
        """Through ``metrics.evaluate``, which draws its customers from tables. A service is 3 minutes."""
        edges = pd.date_range("2025-03-03", periods=49, freq=pd.Timedelta(minutes=3 * shift))
        calls = 0.9 * np.mean(servers) * shift
        count = max(int(size / calls / 48), 20)

        def futures(start, days, *, scenarios, rng):
            return Futures(edges, rng.poisson(calls, (scenarios, 48)), np.ones(48, bool))

        roster = pd.Series(np.resize(servers, 48), edges[:-1])
        table = metrics.evaluate(futures, roster, service=180, patience=360, scenarios=count, **TARGET)
        return count * table["arrivals"].sum()

    def theirs(size, servers, shift):
        ciw.seed(1)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.9 * np.mean(servers))],
            service_distributions=[ciw.dists.Exponential(1)],
            reneging_time_distributions=[ciw.dists.Exponential(0.5)],
            number_of_servers=[ciw.Schedule(servers, [shift * (k + 1) for k in range(len(servers))])],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(size / (0.9 * np.mean(servers)))
        return len(simulation.get_all_records())

    def speed(simulate, size, servers):
        return max(
            count / seconds for count, seconds in (cpu_timed(simulate, size, servers, 10.0) for _ in range(3))
        )

    rows = []
    for servers, size in (([9, 12, 10], 20_000), ([280, 320, 300], 5_000)):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            peer = speed(theirs, size, servers)
        for name, simulate, many in (("`metrics.evaluate`", evaluated, 10**7), ("One long run", ours, 10**6)):
            found = speed(simulate, many, servers)
            label = f"{min(servers)} to {max(servers)}"
            rows.append({"Servers": label, "Work": name, "Ours": found, "Ciw": peer, "Ratio": found / peer})
    show("Simulated customers a second", rows)


_TO_A_PLAN = """
import time
from queuezoo import data, metrics, models
out["Import"] = time.process_time()
source = {source}
out["Read"] = time.process_time() - sum(out.values())
idata = models.fit(models.time_of_day(source), cores=1, random_seed=1, progressbar=False)
out["Fit"] = time.process_time() - sum(out.values())
metrics.plan(idata, {days}, service_level=0.8, within=20, probability=0.8)
out["Plan"] = time.process_time() - sum(out.values())
"""
_WHOLE = "\nimport os\nout['Whole process'] = sum(os.times()[:4])"  # with any child processes


def files_to_plan():
    """A new process with a warm cache, beside one that imports PyMC and samples one parameter."""
    february = str(real("bank_1999") / "02.txt.gz")
    us_bank = str(real("us_bank_5min.csv"))
    last_day = data.read_counts(us_bank).to_frame().index[-1].normalize()
    recent = f"between('{last_day - FOUR_WEEKS}', '{last_day}')"
    jobs = {
        "Four weeks of calls to a week's plan": (
            f"data.read_log({february!r})",
            "'1999-03-01', 7, every='1h'",
        ),
        "Four weeks of US counts to a day's plan": (
            f"data.read_counts({us_bank!r}).{recent}.resample('30min')",
            f"'{last_day}', service='4min'",
        ),
    }
    codes = {name: _TO_A_PLAN.format(source=source, days=days) for name, (source, days) in jobs.items()}
    with one_core():
        runs = {
            name: [in_new_process(code + _WHOLE) for _ in range(2)]
            for name, code in ({"": BASELINE} | codes).items()
        }
    best = {name: min(found, key=lambda run: run["Whole process"]) for name, found in runs.items()}
    baseline = best.pop("")["Whole process"]
    rows = [
        {"Work": name}
        | {stage: value for stage, value in run.items() if stage != "wall"}
        | {"Over baseline": run["Whole process"] / baseline}
        for name, run in best.items()
    ]
    show(f"From files to a plan. The baseline takes {baseline:.1f} s", rows)
