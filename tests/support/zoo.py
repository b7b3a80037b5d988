"""One small model of each kind, and its fit."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from queuezoo import data, models


def calls(size=150, seed=1, servers=3):
    """An M/M/c log in whole seconds, with a load of 2."""
    rng = np.random.default_rng(seed)
    gaps, services = rng.exponential(30, size), rng.exponential(60, size)
    return data.simulate(gaps, services, servers=servers, resolution=1, time_unit="s")


def switching(arrival_rate=(1.0, 4.0), duration=150, seed=1, stay=20.0):
    size = len(arrival_rate)
    generator = (1 - size * np.eye(size)) / stay / max(size - 1, 1)
    return data.simulate_modulated(
        duration,
        arrival_rate=arrival_rate,
        service_rate=[1.0] * size,
        abandon_rate=[0.5] * size,
        generator=generator,
        servers=3,
        time_unit="min",
        random_seed=seed,
    )


def slotted(size=60, seed=1):
    """A single-server log in which every time is a whole number of seconds."""
    rng = np.random.default_rng(seed)
    return data.simulate(rng.geometric(0.2, size), rng.geometric(0.4, size), time_unit="s").slots(1)


BUILDERS = {
    "gi_m_c": lambda **options: models.gi_m_c(calls().interarrival_times, calls().service_times, **options),
    "gi_g_c": lambda **options: models.gi_g_c(calls(), **options),
    "modulated_erlang_a": lambda **options: models.modulated_erlang_a(switching(), **options),
    "m_g_1": lambda **options: models.m_g_1(data.example("intermediate"), **options),
    "geo_geo_c": lambda **options: models.geo_geo_c(
        slotted().interarrival_slots, slotted().service_slots, **options
    ),
    "bernoulli_queue": lambda **options: models.bernoulli_queue(
        slotted().arrivals, slotted().completions, **options
    ),
    "batch_geo_c": lambda **options: models.batch_geo_c(
        calls().slots(20).arrival_counts, calls().slots(20).service_slots, **options
    ),
}
SERVERS = {
    "gi_m_c": 3,
    "gi_g_c": 3,
    "modulated_erlang_a": 3,
    "m_g_1": 1,
    "geo_geo_c": 1,
    "bernoulli_queue": 1,
    "batch_geo_c": 3,
}


def in_this_process():
    """An executor that fits in this process, which has its kernels loaded already."""
    return ThreadPoolExecutor(1)


def fit(model, **options):
    return models.fit(model, **{"random_seed": 1, "progressbar": False, "cores": 1} | options)


@functools.cache
def fitted(name):
    """Shared between tests, so never change it."""
    return fit(BUILDERS[name]())


@functools.cache
def timetable():
    """Four simulated weeks, and so shared between tests too."""
    return fit(models.time_of_day(data.simulate_weeks(4)))
