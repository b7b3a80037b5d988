import subprocess
import sys

import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuezoo import metrics
from queuezoo.data.simulator import run_queue
from queuezoo.data.weeks import simulate_weeks


def erlang(arrival_rate, abandon_rate, servers, **options):
    return metrics.modulated_erlang_a(
        arrival_rate=[arrival_rate],
        service_rate=[1.0],
        abandon_rate=[abandon_rate],
        generator=[[0.0]],
        servers=servers,
        **options,
    )


def assert_mean(values, expected):
    """Within four standard errors, from the means of 40 batches."""
    means = np.array([batch.mean() for batch in np.array_split(values, 40)])
    error = means.std(ddof=1) / np.sqrt(len(means))
    assert error < 0.02 * max(expected, 0.5)
    assert abs(means.mean() - expected) < 4 * error


@pytest.mark.parametrize(("rate", "servers"), [(0.7, 1), (10, 14), (280, 300)])
def test_erlang_c(rate, servers):
    rng = np.random.default_rng(1)
    arrival = np.cumsum(rng.exponential(1 / rate, 1_500_000))
    wait = run_queue(arrival, rng.exponential(1, len(arrival)), servers).start - arrival
    loss = 1.0
    for c in range(1, servers + 1):
        loss = rate * loss / (c + rate * loss)
    waits = loss / (1 - rate / servers * (1 - loss))
    assert_mean(wait > 0, waits)
    assert_mean(wait > 1 / 9, waits * np.exp(-(servers - rate) / 9))


@pytest.mark.parametrize(("rate", "servers", "capacity"), [(10, 9, None), (10, 9, 12), (180, 170, 190)])
def test_erlang_a_with_finite_room(rate, servers, capacity):
    rng = np.random.default_rng(2)
    arrival = np.cumsum(rng.exponential(1 / rate, 600_000))
    service, patience = rng.exponential([[1], [2]], (2, len(arrival)))
    outcome = run_queue(arrival, service, servers, patience=patience, capacity=capacity)
    exact = erlang(rate, 0.5, servers, capacity=capacity)
    admitted = ~outcome.blocked
    assert_mean(outcome.abandoned[admitted], float(exact.prob_abandon))
    assert_mean((outcome.start > arrival)[admitted] | outcome.abandoned[admitted], float(exact.prob_wait))
    if capacity:
        assert_mean(outcome.blocked, float(exact.prob_blocked))


def test_filling_from_empty_matches_the_transient_solver():
    rng = np.random.default_rng(3)
    times = np.array([0.5, 2, 6])
    sizes = []
    for _ in range(3000):
        arrival = np.sort(rng.uniform(0, 6, rng.poisson(6 * 5)))
        service, patience = rng.exponential([[1], [2]], (2, len(arrival)))
        end = run_queue(arrival, service, 3, patience=patience).end
        sizes.append(((arrival[:, None] <= times) & (end[:, None] > times)).sum(axis=0))
    for found, expected in zip(np.transpose(sizes), erlang(5, 0.5, 3).transient_mean(times).values):
        assert_mean(found, expected)


class KeepsItsServers(ciw.Node):
    """Ciw brings a whole new team at each change of shift. This node keeps those who stay."""

    def take_servers_off_duty(self, preemption=False):
        pass

    def add_new_servers(self, num_servers):
        super().add_new_servers(max(num_servers - len(self.servers), 0))

    def has_room(self):
        return sum(server.busy for server in self.servers) < self.c

    def find_free_server(self, ind):
        return super().find_free_server(ind) if self.has_room() else None

    def choose_next_customer(self):
        return super().choose_next_customer() if self.has_room() else None


class OwnTime(ciw.dists.Distribution):
    def __init__(self, times):
        self.times = times

    def sample(self, t=None, ind=None):
        return float(self.times[ind.id_number - 1])


@pytest.mark.filterwarnings("ignore:Pickle, copy:DeprecationWarning")
@pytest.mark.parametrize(
    ("node", "servers", "rate"),
    [
        # Ciw's own rule is ours where a closure, longer than any service, comes between the shifts.
        (ciw.Node, [3, 0, 6, 0, 2, 0, 4], 4),
        (KeepsItsServers, [3, 6, 1, 2, 5, 2, 4], 4),
        (KeepsItsServers, [170, 140, 200, 165], 170),
    ],
)
def test_every_customer_fares_as_in_ciw(node, servers, rate):
    rng = np.random.default_rng(4)
    length = 40 / np.sqrt(rate)
    ends = length * np.arange(1.0, len(servers) + 1)
    arrival = np.sort(rng.uniform(0, ends[-1], int(rate * ends[-1])))
    service = np.minimum(rng.lognormal(-0.3, 0.8, len(arrival)), 0.9 * length)
    patience = rng.gamma(2, 1, len(arrival))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*np.diff(arrival, prepend=0).tolist(), np.inf])],
        service_distributions=[OwnTime(service)],
        reneging_time_distributions=[OwnTime(patience)],
        number_of_servers=[ciw.Schedule(servers, [*ends[:-1].tolist(), 1e9])],
    )
    simulation = ciw.Simulation(network, node_class=node)
    simulation.simulate_until_max_time(2 * ends[-1])
    records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)

    outcome = run_queue(arrival, service, servers, changes=ends[:-1], patience=patience)
    assert 0 < outcome.abandoned.sum() < len(arrival) / 2 + 50
    assert [record.record_type == "renege" for record in records] == outcome.abandoned.tolist()
    np.testing.assert_allclose([record.exit_date for record in records], outcome.end)


def tick_by_tick(customers, servers, capacity):
    """Each customer's start and end, on a clock of whole ticks. Each of ``servers`` lasts five."""
    starts, ends = [], []
    for arrival, service, patience in customers:
        start, end = np.nan, arrival
        if capacity is None or sum(left > arrival for left in ends) < capacity:
            end = arrival + patience
            for tick in range(int(np.nanmax([arrival, *starts])), arrival + patience + 1):
                busy = sum(began <= tick < left for began, left in zip(starts, ends))
                if busy < servers[min(tick // 5, len(servers) - 1)]:
                    start, end = tick, tick + service
                    break
        starts.append(start)
        ends.append(end)
    return starts, ends


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 14), st.integers(0, 14)), max_size=25).map(sorted),
    st.lists(st.integers(0, 4), min_size=1, max_size=6),
    st.none() | st.integers(1, 6),
)
def test_ties_closures_and_room_match_a_plain_count(customers, servers, capacity):
    arrival, service, patience = np.reshape(customers, (-1, 3)).T
    changes = 5 * np.arange(1, len(servers))
    outcome = run_queue(arrival, service, servers, changes=changes, patience=patience, capacity=capacity)
    np.testing.assert_array_equal([outcome.start, outcome.end], tick_by_tick(customers, servers, capacity))


def test_with_no_server_the_patient_wait_for_ever():
    outcome = run_queue([0, 1], [5, 5], [1, 0], changes=[2])
    assert outcome.served.tolist() == [True, False]
    assert not outcome.abandoned.any()
    assert outcome.end.tolist() == [5, np.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arrival": [1, 0]}, "in order"),
        ({"service": [1]}, "one value a customer"),
        ({"patience": [1, np.nan]}, "0 or more"),
        ({"servers": 1.5}, "whole numbers"),
        ({"servers": [1, 2]}, "need 1 changes"),
        ({"capacity": 0}, "capacity=0"),
    ],
)
def test_malformed_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        run_queue(**{"arrival": [0, 1], "service": [1, 1], "servers": 1} | arguments)


def test_simulated_weeks_are_dated_and_keep_their_hours():
    log = simulate_weeks(2, random_seed=1)
    assert len(log.periods) == 12
    assert len(log.between("2025-03-08 09:00", "2025-03-08 14:00")) == len(
        log.between("2025-03-08", "2025-03-10")
    )
    assert log.service_times.mean() == pytest.approx(180, rel=0.05)
    assert 0.02 < log.abandoned.mean() < 0.15


def test_importing_data_leaves_numba_alone():
    code = "import sys, queuezoo.data; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
