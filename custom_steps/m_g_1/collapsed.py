"""Metropolis moves on the M/G/1 parameters with the arrival times integrated out. They are not in the paper.

Each is a joint proposal of parameters and of arrival times from their exact conditional, whose acceptance
needs only the filter's likelihood. So the arrival times are drawn later, when something asks for them.
``jump`` and ``ellipse`` make the proposals.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import accept
from .backward import Path, draw_arrivals, new_path
from .filter import Filter, forward, keeping_filter
from .posterior import LOCATION, RATE, SPREAD, Data, log_service_prior
from .priors import log_prior
from .weights import Queue

_LONGEST_QUEUE = 400  # no move goes to or from a longer queue, which keeps its cost linear in n


class Workspace(NamedTuple):
    """The arrays in which the kernel works."""

    trial: np.ndarray  # (n,) proposed arrival times
    filter: Filter
    path: Path


class Memo(NamedTuple):
    """What one collapsed move hands to the next."""

    log_likelihood: float  # of the present parameters; NaN if it is not known
    is_filtered: bool  # whether the filter's rows are those of the present parameters
    owes_arrivals: bool  # whether the arrival times belong to earlier parameters


def new_workspace(customers: int) -> Workspace:
    """Make room for the kernel."""
    work = keeping_filter(customers, _LONGEST_QUEUE)
    return Workspace(np.empty(customers), work, new_path(work))


@compiled
def queue_of(theta: np.ndarray, data: Data) -> Queue:
    """The parameters ``theta`` (3,), as the filter takes them."""
    return Queue(theta[LOCATION], theta[SPREAD], theta[RATE], data.lognormal)


@compiled
def log_joint_prior(queue: Queue, data: Data) -> float:
    """All of the log posterior but the likelihood of the gaps."""
    return log_service_prior(queue.location, queue.spread, data) + log_prior(data.priors, RATE, queue.rate)


@compiled
def decide_collapsed(
    rng: np.random.Generator,
    new: Queue,
    log_hastings: float,
    theta: np.ndarray,
    memo: Memo,
    work: Filter,
    data: Data,
) -> tuple[Memo, bool]:
    """Accept or reject ``new`` in place of ``theta`` (3,). Return the new memo, and whether it moved."""
    old = queue_of(theta, data)
    log_ratio = log_hastings + log_joint_prior(new, data) - log_joint_prior(old, data)
    if not log_ratio > -np.inf:
        return memo, False
    current = forward(work, data.y, old) if np.isnan(memo.log_likelihood) else memo.log_likelihood
    if current > -np.inf:
        proposed = forward(work, data.y, new)
        if accept(rng, log_ratio + proposed - current):
            theta[LOCATION] = new.location
            theta[SPREAD] = new.spread
            theta[RATE] = new.rate
            return Memo(proposed, True, True), True
    return Memo(current, False, memo.owes_arrivals), False


@compiled
def pay_arrivals(
    rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, memo: Memo, work: Workspace, data: Data
) -> Memo:
    """Draw the arrival times ``v`` (n,) that are owed."""
    queue = queue_of(theta, data)
    if not memo.is_filtered:
        forward(work.filter, data.y, queue)
    draw_arrivals(rng, v, work.path, work.filter, data, queue)
    return Memo(memo.log_likelihood, True, False)
