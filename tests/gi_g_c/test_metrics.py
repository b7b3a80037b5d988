"""The metrics of GI/G/c/K, against closed forms, exact solvers of other models, and Ciw."""

import datetime as dt
from unittest import mock

import ciw
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from queuezoo import metrics
from queuezoo.metrics._gi_g_c import gi_g_c
from support.checks import Z_LIMIT, assert_simulated, erlang_c, sizes_at

# Mixtures of mean 1, as (weights, means, shapes).
EXPONENTIAL = ([1], [1], [1])
DISGUISED = ([0.5, 0.5], [1, 1], [1, 1])  # exponential, but not plainly so
BUMPY = ([0.4, 0.6], [0.4, 1.4], [1, 3])
REGULAR = ([1], [1], [50])
LONG_TAILED = ([0.5, 0.45, 0.05], [0.2, 1, 9], [5, 2, 1])


def queue(gaps, services, load, servers, **options):
    """The queue with these shapes of gaps and services, and a mean service of 1."""
    return gi_g_c(
        weights=gaps[0],
        means=np.divide(gaps[1], np.asarray(load)[..., None]),
        shapes=gaps[2],
        service_weights=services[0],
        service_means=services[1],
        service_shapes=services[2],
        servers=servers,
        **{"customers": 2_000_000} | options,
    )


def simulated(*arguments, **options):
    """The same, with every exact solver set aside."""
    with mock.patch("queuezoo.metrics._gi_g_c.queue.exact_parts", lambda *_: []):
        return queue(*arguments, **options)


def exponential_service(gaps, load, servers, **options):
    means = np.divide(gaps[1], np.asarray(load)[..., None])
    return metrics.gi_m_c(
        weights=gaps[0], means=means, shapes=gaps[2], service_rate=1, servers=servers, **options
    )


def assert_within_its_error(found, name, expected, within=None, slack=0.0):
    value = float(getattr(found, name) if within is None else getattr(found, name)(within))
    error = found.monte_carlo_error(name, within)
    assert not found.exact and abs(value - float(expected)) <= Z_LIMIT * error + slack, (
        value,
        expected,
        error,
    )


def assert_same_laws(one, other, t, n, tolerance):
    assert one.wait_cdf(t).values == pytest.approx(other.wait_cdf(t).values, abs=tolerance)
    assert one.service_level(t).values == pytest.approx(other.service_level(t).values, abs=tolerance)
    for at_arrival in (False, True):
        ours, theirs = (found.size_pmf(n, at_arrival).values.cumsum() for found in (one, other))
        assert ours == pytest.approx(theirs, abs=tolerance)


@pytest.mark.parametrize(
    ("services", "servers", "capacity"),
    [
        (EXPONENTIAL, 4, None),
        (EXPONENTIAL, 4, 7),
        (DISGUISED, 1, None),
        (DISGUISED, 4, None),
        (DISGUISED, 3, 9),
        (DISGUISED, 3, 3),
    ],
)
@pytest.mark.parametrize("busyness", [0.05, 0.8, 0.9999])
def test_exponential_service_gives_the_exact_metrics_of_gi_m_c(services, servers, capacity, busyness):
    ours = queue(BUMPY, services, busyness * servers, servers, capacity=capacity)
    theirs = exponential_service(BUMPY, busyness * servers, servers, capacity=capacity)
    assert ours.exact and ours.monte_carlo_error("prob_wait") == 0
    for name in ("prob_wait", "mean_wait", "mean_size", "utilization", "prob_blocked"):
        assert float(getattr(ours, name)) == pytest.approx(float(getattr(theirs, name)), rel=1e-6)
    assert_same_laws(ours, theirs, np.array([0, 0.3, 2]) / (1 - busyness), np.arange(60), 1e-7)


@pytest.mark.parametrize(
    ("servers", "busyness", "capacity"), [(3, 0.6, None), (10, 0.9, None), (150, 0.9, None), (5, 1.3, 12)]
)
def test_the_simulation_agrees_with_gi_m_c(servers, busyness, capacity):
    ours = simulated(BUMPY, EXPONENTIAL, busyness * servers, servers, capacity=capacity)
    theirs = exponential_service(BUMPY, busyness * servers, servers, capacity=capacity)
    for name in ("prob_wait", "mean_wait", "prob_blocked", "mean_size"):
        assert_within_its_error(ours, name, getattr(theirs, name), slack=1e-12)
    assert_same_laws(ours, theirs, np.linspace(0, 20 / servers, 9), np.arange(300), 0.012)


@pytest.mark.parametrize("servers", [2, 20, 500])
@pytest.mark.parametrize("slack", [3e-3, 1e-6])
def test_a_queue_near_saturation_looks_no_better_than_it_is(servers, slack):
    load = servers * (1 - slack)
    ours = simulated(EXPONENTIAL, EXPONENTIAL, load, servers, customers=10_000)
    waiting = erlang_c(load, servers)
    mean = waiting / (servers - load)
    assert float(ours.prob_wait) == pytest.approx(waiting, abs=0.015)
    assert float(ours.mean_wait) == pytest.approx(mean, rel=0.1 if slack > 1e-3 else 1e-3)
    assert float(ours.wait_cdf(mean)) == pytest.approx(1 - waiting * np.exp(-waiting), abs=0.03)
    assert float(ours.utilization) == pytest.approx(1 - slack)


@pytest.mark.parametrize("services", [REGULAR, LONG_TAILED, ([1], [1], [5000])])
@pytest.mark.parametrize("load", [0.3, 0.85, 0.999])
def test_pollaczek_khinchine(services, load):
    weights, means, shapes = map(np.array, services)
    expected = load * (weights * means**2 * (1 + 1 / shapes)).sum() / (2 * (1 - load))
    found = queue(EXPONENTIAL, services, load, 1)
    assert bool(found.exact) == (shapes.sum() < 100)
    if found.exact:
        assert (float(found.mean_wait), float(found.prob_wait)) == pytest.approx((expected, load), rel=1e-8)
    else:  # the slices of an exponential lack a thousandth of its variance
        assert_within_its_error(found, "mean_wait", expected, slack=1e-3 * expected)
        assert_within_its_error(found, "prob_wait", load)


@pytest.mark.parametrize(
    ("services", "servers", "capacity"),
    [
        (REGULAR, 1, None),
        (LONG_TAILED, 1, None),
        (LONG_TAILED, 1, 6),
        (([0.9, 0.1], [0.5, 5.5], [1, 1]), 5, None),
        (([1], [1], [3]), 3, 8),
    ],
)
def test_few_phases_are_solved_as_they_are_simulated(services, servers, capacity):
    exact, run = (
        make(BUMPY, services, 0.7 * servers, servers, capacity=capacity) for make in (queue, simulated)
    )
    assert exact.exact
    assert_within_its_error(run, "mean_wait", exact.mean_wait)
    assert_same_laws(exact, run, np.linspace(0, 20 / servers, 21), np.arange(100), 0.006)
    n = np.arange(2000)
    assert exact.size_pmf(n).values @ n == pytest.approx(float(exact.mean_size))


@pytest.mark.parametrize("services", [REGULAR, LONG_TAILED])
def test_erlang_b_holds_for_any_service(services):
    sizes = stats.poisson.pmf(np.arange(7), 5) / stats.poisson.cdf(6, 5)
    exact, run = (make(EXPONENTIAL, services, 5, 6, capacity=6) for make in (queue, simulated))
    assert exact.exact and exact.size_pmf(range(7)).values == pytest.approx(sizes)
    assert_within_its_error(run, "prob_blocked", sizes[-1])
    assert run.size_pmf(range(7)).values == pytest.approx(sizes, abs=0.003)
    assert float(run.mean_wait) == 0
    assert float(run.service_level(0)) == pytest.approx(1 - float(run.prob_blocked))


@pytest.mark.parametrize(
    ("servers", "load", "hazard"),
    [(4, 3.5, [2, 0.1, 0.6]), (30, 45, [0, 0.2, 30]), (3, 2, [1e-3, 1e-3, 1e-3]), (2, 2.4, [0, 0, 0.004])],
)
def test_patience_of_any_shape_gives_the_closed_form_for_poisson_arrivals(servers, load, hazard):
    """In M/M/c+G the offered wait has the density load p exp(load H(v) - c v), where H integrates the
    survival of patience and p is the probability of c - 1 present (Baccelli and Hebuterne, 1981)."""
    edges = np.array([0, 0.2, 1])
    v = np.append(np.linspace(0, 2, 20_000, endpoint=False), np.linspace(2, 400, 40_000))
    staying = np.exp(-np.clip(v[:, None] - edges, 0, np.diff(edges, append=np.inf)) @ hazard)
    waited = integrate.cumulative_trapezoid(staying, v, initial=0)
    density = load * np.exp(load * waited - servers * v)
    not_waiting = stats.poisson.cdf(servers - 1, load) / stats.poisson.pmf(servers - 1, load)
    total = not_waiting + np.trapezoid(density, v)
    in_time = not_waiting + np.trapezoid((density * staying)[v <= 0.8], v[v <= 0.8])

    found = queue(EXPONENTIAL, EXPONENTIAL, load, servers, patience_hazard=hazard, patience_edges=edges)
    assert_within_its_error(found, "prob_wait", 1 - not_waiting / total, slack=1e-5)
    assert_within_its_error(found, "prob_abandon", np.trapezoid(density * (1 - staying), v) / total)
    assert_within_its_error(found, "mean_wait", np.trapezoid(density * waited, v) / total)
    assert_within_its_error(found, "service_level", in_time / total, within=0.8, slack=1e-3)


def ciw_mixture(mixture, scale=1.0):
    parts = [ciw.dists.Gamma(shape, scale * mean / shape) for mean, shape in zip(*mixture[1:])]
    return ciw.dists.MixtureDistribution(parts, mixture[0])


@pytest.mark.slow
def test_ciw_with_reneging_and_finite_room():
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw_mixture(BUMPY, 1 / 3.3)],
        service_distributions=[ciw_mixture(LONG_TAILED)],
        reneging_time_distributions=[ciw.dists.Weibull(scale=2, shape=2)],
        number_of_servers=[3],
        queue_capacities=[4],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(15_000)
    records = sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)
    kind = np.array([record.record_type for record in records])
    arrival, leaving, wait = np.array([(r.arrival_date, r.exit_date, r.waiting_time) for r in records]).T
    entered = kind != "rejection"

    edges = np.arange(0, 8, 0.1)
    ours = queue(
        BUMPY, LONG_TAILED, 3.3, 3, capacity=7, patience_hazard=(edges + 0.05) / 2, patience_edges=edges
    )
    assert min(ours.prob_blocked, ours.prob_abandon) > 0.05
    assert_simulated(~entered, ours.prob_blocked)
    assert_simulated(kind[entered] == "renege", ours.prob_abandon)
    assert_simulated(wait[entered], ours.mean_wait)
    assert_simulated(np.minimum(wait[entered], 0.7), ours.mean_capped_wait(0.7))
    assert_simulated(wait[entered] <= 0.5, ours.wait_cdf(0.5))
    assert_simulated((kind == "service") & (wait <= 0.5), ours.service_level(0.5))
    present, found = (sizes_at(t, arrival[entered], leaving[entered]) for t in (np.arange(14_000), arrival))
    assert_simulated(present, ours.mean_size)
    assert_simulated(np.minimum(present, 3) / 3, ours.utilization)
    for n in (0, 3, 7):
        assert_simulated(present == n, ours.size_pmf(n))
        assert_simulated(found == n, ours.size_pmf(n, at_arrival=True))


@pytest.mark.slow
@pytest.mark.parametrize(("observations", "servers"), [(250, 8), (3000, 8), (3000, 11)])
def test_noise_changes_no_interval_of_a_posterior_by_a_tenth(observations, servers):
    """The draws vary as a posterior's would after this many observations, and have exact answers."""
    wobble = np.exp(np.random.default_rng(1).normal(0, observations**-0.5, (4, 2000)))
    share = 0.4 * wobble[0] ** 2
    gaps = (
        np.column_stack([share, 1 - share]),
        np.column_stack([0.4 * wobble[1] ** 2, 1.4 * wobble[2]]),
        [1, 3],
    )
    ours = simulated(gaps, EXPONENTIAL, 7 * wobble[3], servers, pooled=True, customers=6_000_000)
    theirs = exponential_service(gaps, 7 * wobble[3], servers)
    stable = theirs.stable.values
    assert np.array_equal(ours.stable, stable) and not ours.notes
    for name, within in (("prob_wait", None), ("mean_wait", None), ("service_level", 0.1)):
        found, exact = (getattr(one, name) for one in (ours, theirs))
        found, exact = ((one(within) if within else one).values[stable] for one in (found, exact))
        widths = [np.ptp(np.quantile(values, [0.05, 0.95])) for values in (found, exact)]
        assert widths[0] == pytest.approx(widths[1], rel=0.1)
        assert 0.4 < np.sqrt(np.mean((found - exact) ** 2)) / ours.error_per_draw(name, within) < 1.5
        assert abs(np.mean(found - exact)) < Z_LIMIT * ours.monte_carlo_error(name, within)
    busy = [one.busy_pmf().values[stable] for one in (ours, theirs)]
    assert np.abs(busy[0] - busy[1]).mean() < 0.002


def test_the_stated_error_is_the_spread_over_seeds():
    runs = [simulated(BUMPY, LONG_TAILED, 3, 4, customers=200_000, random_seed=seed) for seed in range(40)]
    spread = np.std([float(run.prob_wait) for run in runs], ddof=1)
    assert spread == pytest.approx(np.mean([run.monte_carlo_error("prob_wait") for run in runs]), rel=0.35)


def test_one_seed_gives_the_same_customers_to_every_size():
    def blocked(capacity, seed):
        options = {"capacity": capacity, "customers": 100_000, "random_seed": seed}
        return float(queue(BUMPY, REGULAR, 60, capacity, **options).prob_blocked)

    assert blocked(50, 0) == blocked(50, 0) != blocked(50, 1)
    fewer, more = np.array([[blocked(servers, seed) for seed in range(12)] for servers in (50, 51)])
    assert np.std(fewer - more) < 0.6 * np.hypot(np.std(fewer), np.std(more))


def test_stability_and_its_remedies():
    loads = np.array([1.0, 2.0, 3.0])
    endless = queue(BUMPY, REGULAR, loads, 2, customers=50_000)
    assert endless.stable.values.tolist() == [True, False, False] and np.isnan(endless.mean_wait[1:]).all()
    for remedy, lost in (({"capacity": 400}, "prob_blocked"), ({"patience_hazard": 0.01}, "prob_abandon")):
        overloaded = simulated(BUMPY, REGULAR, 3.0, 2, customers=500_000, **remedy)
        assert float(getattr(overloaded, lost)) == pytest.approx(1 / 3, abs=0.003)
        assert overloaded.can_abandon == (lost == "prob_abandon")
    assert float(overloaded.mean_wait) == pytest.approx(100 / 3, rel=0.01)


@pytest.mark.slow
def test_a_queue_too_slow_to_settle_starts_long_and_says_so():
    found = simulated(EXPONENTIAL, EXPONENTIAL, 2.0, 2, capacity=20_000, customers=10_000)
    assert "to settle" in found.notes[0] and float(found.mean_queue) > 10_000


@settings(max_examples=25)
@given(
    gaps=st.sampled_from([EXPONENTIAL, BUMPY, REGULAR, LONG_TAILED]),
    services=st.sampled_from([BUMPY, REGULAR, LONG_TAILED]),
    servers=st.integers(1, 12),
    busyness=st.floats(0.01, 0.9),
    room=st.none() | st.integers(0, 6),
    hazard=st.sampled_from([0, 0.3, 50]),
)
def test_every_answer_is_a_proper_law(gaps, services, servers, busyness, room, hazard):
    capacity = None if room is None else servers + room
    found = queue(
        gaps,
        services,
        busyness * servers,
        servers,
        capacity=capacity,
        patience_hazard=hazard,
        customers=20_000,
    )
    n, t = np.arange(5000), np.append(np.linspace(0, 5, 30), 1e9)
    for at_arrival in (False, True):
        pmf = found.size_pmf(n, at_arrival).values
        assert pmf.min() >= 0 and pmf.sum() == pytest.approx(1) and not pmf[n > (capacity or np.inf)].any()
    cdf, level = found.wait_cdf(t).values, found.service_level(t).values
    assert np.all(np.diff(cdf) >= -1e-12) and np.all(np.diff(level) >= -1e-12) and cdf[-1] == pytest.approx(1)
    assert level[-1] == pytest.approx(float((1 - found.prob_blocked) * (1 - found.prob_abandon)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": 1}, "below servers"),
        ({"customers": 50}, "customers=50"),
        ({"random_seed": -1}, "random_seed=-1"),
        ({"patience_hazard": [1, 2]}, "one edge for each"),
        ({"patience_hazard": [1, 2], "patience_edges": [1, 2]}, "rise from 0"),
        ({"patience_hazard": -1}, "0 or more"),
        ({"patience_hazard": [1, 0], "patience_edges": [0, 2]}, "last piece"),
        ({"patience_edges": [dt.timedelta(0)]}, "plain number"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        queue(BUMPY, REGULAR, 1, 2, **options)


def test_bad_mixtures_and_metrics_are_named():
    with pytest.raises(ValueError, match="service_shapes"):
        queue(BUMPY, ([1], [1], [1.5]), 1, 2)
    with pytest.raises(ValueError, match="one value a draw"):
        queue(BUMPY, REGULAR, 1, 2).monte_carlo_error("size_pmf")
