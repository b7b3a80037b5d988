"""Known answers, and comparisons that allow for Monte Carlo error."""

import json
from pathlib import Path

import arviz as az
import numpy as np

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "values.json").read_text())
Z_LIMIT = 4.0


def assert_mean(draws, expected, slack=0.0):
    """The mean of draws by chain is within four standard errors, plus the answer's own ``slack``."""
    draws = np.asarray(draws, float)
    error = float(az.mcse(draws)) if np.ptp(draws) else 1 / draws.size
    assert abs(draws.mean() - expected) <= Z_LIMIT * error + slack, (draws.mean(), expected, error)


def assert_same_mean(one, other):
    assert_mean(one, np.mean(np.asarray(other)), Z_LIMIT * float(az.mcse(np.asarray(other, float))))


def assert_simulated(samples, expected, batches=25):
    """A long simulated run agrees with ``expected``, by batch means after a warm-up."""
    means = [batch.mean() for batch in np.array_split(np.asarray(samples, float), batches + 1)[1:]]
    error = np.std(means, ddof=1) / np.sqrt(batches)
    assert abs(np.mean(means) - float(expected)) <= Z_LIMIT * error, (np.mean(means), float(expected), error)


def joint_test(replicate, count, seed=0):
    """Geweke's test, with independent replicates. Return the largest z score.

    ``replicate(rng)`` draws parameters and data from the model, runs a kernel from there, and returns the
    same statistics before and after. If the kernel keeps the joint distribution, their means are equal.
    """
    rng = np.random.default_rng(seed)
    before, after = np.array([replicate(rng) for _ in range(count)], float).transpose(1, 0, 2)
    change = after - before
    moved = change.std(axis=0) > 1e-9
    assert moved.any(), "the kernel never moved"
    return np.abs(change.mean(axis=0)[moved] / change.std(axis=0)[moved]).max() * np.sqrt(count)


def ciw_run(gaps, services, servers, until, patience=None, seed=1):
    """Simulate with Ciw, and return its records in order of arrival."""
    import ciw

    ciw.seed(seed)
    extra = {} if patience is None else {"reneging_time_distributions": [patience]}
    network = ciw.create_network(
        arrival_distributions=[gaps], service_distributions=[services], number_of_servers=[servers], **extra
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)


def sizes_at(times, arrivals, exits):
    return np.searchsorted(np.sort(arrivals), times) - np.searchsorted(np.sort(exits), times)


def erlang_c(load, servers):
    """The probability of waiting in M/M/c, by the Erlang B recursion."""
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))
