"""The child of test_interrupts.py. It reads the name of a case, and works on it until it is interrupted."""

import functools
import signal
import sys
from typing import NamedTuple
from unittest import mock

import numpy as np
import pymc as pm

from queuezoo import data, models
from queuezoo._compiling import allocating
from queuezoo.models import chains, workers
from support import zoo

BUILDERS = zoo.BUILDERS | {
    "ordered": functools.partial(zoo.BUILDERS["geo_geo_c"], stable_with=1),
    "time_of_day": lambda: models.time_of_day(data.simulate_weeks(2).counts("1h")),
}
ENDLESS = {"tune": 10**7, "draws": 500}
QUIET = {"quiet": True, "compute_convergence_checks": False}


class Result(NamedTuple):
    values: np.ndarray
    total: float


@allocating
def returns_named_tuples(count):
    total = 0.0
    for i in range(count):
        total = total / 2 + i
    return Result(np.zeros(2), total), Result(np.ones(2), total)


def named_tuples():
    while True:
        returns_named_tuples(10**7)


def simulate():
    times = np.random.default_rng(1).exponential(size=(2, 10**5))
    while True:
        data.simulate(*times, servers=50)


def spawns(model):
    with (
        mock.patch.object(workers, "can_fork", lambda: False),
        mock.patch.object(chains, "_SECONDS_TO_JUDGE", 0),
    ):
        zoo.fit(model, cores=2, **ENDLESS)


def prepared(case):
    """Compile what a case needs, and return its work."""
    model = BUILDERS[case.removeprefix("fit ") if case.startswith("fit ") else "m_g_1"]()
    zoo.fit(model, draws=2, tune=2, chains=1)
    returns_named_tuples(1)
    zoo.calls()
    return {
        "one long call of a kernel": lambda: zoo.fit(model, m_g_1={"sweeps": 10**9}),
        "named tuples": named_tuples,
        "simulate": simulate,
        "plain sample": lambda: pm.sample(
            model=model, chains=3, cores=1, m_g_1={"sweeps": 500}, tune=10**5, **QUIET
        ),
        "forks": lambda: zoo.fit(model, cores=2, **ENDLESS),
        "PyMC's processes": lambda: zoo.fit(model, cores=2, mp_ctx="fork", m_g_1={"sweeps": 500}, tune=10**5),
        "spawns": lambda: spawns(model),
        "fit_many": lambda: models.fit_many(dict.fromkeys("abcde", model), progressbar=False, **ENDLESS),
    }.get(case, lambda: zoo.fit(model, **ENDLESS))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    for line in sys.stdin:
        work = prepared(line.strip())
        try:
            print("started", flush=True)
            work()
            print("returned", flush=True)
        except KeyboardInterrupt:
            is_restored = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            print(
                f"KeyboardInterrupt, and the handler is {'Python' if is_restored else 'someone'}'s own",
                flush=True,
            )
