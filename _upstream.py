"""Every private name of PyMC, PyTensor and Numba that this package relies on.

Those libraries may move them in any release, so nothing else may use one. Imports are inside the functions,
because ``data`` and ``metrics`` must load without PyMC.
"""

from collections.abc import Callable, Hashable
from typing import Any

type Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Without its runtime Numba counts no references to arrays, which is most of the cost of a small function.
NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


def register_logp(random_variable: type) -> Decorator:
    """Make the decorated function PyMC's log-density of a kind of random variable."""
    from pymc.logprob.abstract import _logprob

    return _logprob.register(random_variable)


def register_support_point(random_variable: type) -> Decorator:
    """Make the decorated function say where PyMC starts a kind of random variable."""
    from pymc.distributions.distribution import _support_point

    return _support_point.register(random_variable)


def stamp_cache(dispatcher: Any, stamp: Hashable) -> None:
    """Make Numba throw away a function's cached code unless it was saved under the same ``stamp``."""
    index = dispatcher._cache._cache_file
    index._source_stamp = (index._source_stamp, stamp)
