"""Example data that ship with the package."""

from pathlib import Path

import numpy as np
import pandas as pd

from .simulate import erlang_mixture

_SIMULATED = {
    "exponential": ([1.0], [3.0], [1]),
    "three_component": ([0.2, 0.1, 0.7], [1.5, 2.5, 3.5], [200, 400, 600]),
}
_TABLE_1 = ("frequent", "intermediate", "rare")


def example(name: str) -> np.ndarray:
    """Return one of the papers' example data sets.

    Parameters
    ----------
    name : str
        ``"frequent"``, ``"intermediate"`` and ``"rare"`` are the 50 interdeparture times of Table 1 in
        Shestopaloff and Neal, "On Bayesian inference for the M/G/1 queue with efficient MCMC sampling".
        ``"exponential"``, ``"three_component"`` and ``"uniform"`` are 200 interarrival times, simulated
        here from the laws in section 4.1 of Ausín, Lillo and Wiper (2001), whose own samples are unpublished.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> example("rare")[:3]
    array([ 21.77,  10.3 , 206.34])
    """
    if name in _TABLE_1:
        return np.array(pd.read_csv(Path(__file__).with_name("mg1_table1.csv"))[name])
    if name in _SIMULATED:
        return erlang_mixture(200, *_SIMULATED[name], random_seed=2001)
    if name == "uniform":
        return np.random.default_rng(2001).uniform(0, 6, 200)
    raise ValueError(f"There is no example {name!r}. Choose from {[*_TABLE_1, *_SIMULATED, 'uniform']}.")
