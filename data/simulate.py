"""Simulated queue logs."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .durations import as_durations, as_numbers, refuse_where
from .log import QueueLog


def erlang_mixture(
    size: int,
    weights: ArrayLike,
    means: ArrayLike,
    shapes: ArrayLike,
    *,
    random_seed: int | np.random.Generator | None = None,
) -> np.ndarray:
    """Draw ``size`` times from a mixture of Erlang distributions.

    Parameters
    ----------
    size : int
    weights, means, shapes : array-like
        One of each a component. The weights sum to 1.
    random_seed : int or Generator, optional

    Returns
    -------
    ndarray

    Examples
    --------
    >>> erlang_mixture(100, [0.4, 0.6], [2.0, 9.0], [1, 5], random_seed=1).shape
    (100,)
    """
    rng = np.random.default_rng(random_seed)
    weights, means, shapes = (np.asarray(values, float) for values in (weights, means, shapes))
    component = rng.choice(len(weights), size=size, p=weights)
    return rng.gamma(shapes[component], (means / shapes)[component])


def simulate(
    interarrival_times: ArrayLike,
    service_times: ArrayLike,
    *,
    servers: int = 1,
    patience: ArrayLike | None = None,
    resolution: float = 0,
    time_unit: str | None = None,
) -> QueueLog:
    """Run customers through a first-come, first-served queue that starts empty at time 0.

    Parameters
    ----------
    interarrival_times, service_times : array-like
        One of each a customer, from any distribution.
    servers : int
    patience : array-like, optional
        How long each customer will wait before abandoning.
    resolution : float
        The tick of the clock that records the times; 0 is exact.
    time_unit : str, optional

    Returns
    -------
    QueueLog

    Examples
    --------
    >>> simulate([1, 1, 1], [5, 5, 5], servers=2).waiting_times
    array([0., 0., 3.])
    """
    from .simulator import run_queue

    arrival = np.cumsum(as_durations(interarrival_times, "interarrival_times"))
    service = as_numbers(service_times, "service_times")
    limit = np.full(len(arrival), np.inf) if patience is None else as_numbers(patience, "patience")
    for name, values in (("service_times", service), ("patience", limit)):
        refuse_where(~(values >= 0), values, name, "it must be 0 or more")
        if len(values) != len(arrival):
            raise ValueError(f"{name} has {len(values)} values for {len(arrival)} customers. Give one each.")
    outcome = run_queue(arrival, service, _servers(servers), patience=limit)
    arrival, start, end = _recorded((arrival, outcome.start, outcome.end), resolution)
    return QueueLog(arrival, start, end, window=(0, None), time_unit=time_unit)


def simulate_modulated(
    duration: float,
    *,
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    abandon_rate: ArrayLike,
    generator: ArrayLike,
    servers: int,
    resolution: float = 0,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> QueueLog:
    """Simulate a Markov-modulated Erlang-A queue from empty, in a regime chosen uniformly.

    Parameters
    ----------
    duration : float
    arrival_rate, service_rate, abandon_rate : array-like
        One of each a regime.
    generator : array-like, shape (regimes, regimes)
        The rates of switching from each regime to each other.
    servers : int
    resolution : float
        The tick of the clock that records the times; 0 is exact.
    time_unit : str, optional
    random_seed : int or Generator, optional

    Returns
    -------
    QueueLog
        Customers still there after ``duration`` have NaN ends.

    Examples
    --------
    >>> log = simulate_modulated(100, arrival_rate=[1, 3], service_rate=[1, 1], abandon_rate=[0.5, 0.5],
    ...                          generator=[[-0.1, 0.1], [0.1, -0.1]], servers=3, random_seed=1)
    >>> log.periods
    array([[  0., 100.]])
    """
    from .simulation_kernels import modulated_queue

    switches = np.array(generator, dtype=float, ndmin=2)
    np.fill_diagonal(switches, 0.0)
    given = {"arrival_rate": arrival_rate, "service_rate": service_rate, "abandon_rate": abandon_rate}
    rates = [as_numbers(np.atleast_1d(values), name) for name, values in given.items()]
    for name, values in zip([*given, "generator"], [*rates, switches.ravel()]):
        refuse_where(~np.isfinite(values) | (values < 0), values, name, "rates must be finite and 0 or more")
    if any(switches.shape != (len(values),) * 2 for values in rates):
        raise ValueError(f"generator has shape {switches.shape}, which needs that many of each rate.")
    if not 0 < duration < np.inf:
        raise ValueError(f"duration={duration!r} must be a positive number.")
    rng = np.random.default_rng(random_seed)
    times = modulated_queue(rng, float(duration), np.array(rates), switches, _servers(servers))
    arrival, start, end = _recorded(times, resolution)
    return QueueLog(arrival, start, end, window=(0, duration), time_unit=time_unit)


def _servers(servers: object) -> int:
    if not isinstance(servers, Integral) or int(servers) < 1:
        raise ValueError(f"servers={servers!r} must be a whole number, 1 or more.")
    return int(servers)


def _recorded(times: Iterable[np.ndarray], resolution: float) -> list[np.ndarray]:
    return [np.floor(column / resolution) * resolution if resolution else column for column in times]
