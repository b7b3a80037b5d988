"""PyMC step methods on Numba kernels. Importing this registers them, so ``pm.sample()`` finds them."""

from pymc.step_methods import STEP_METHODS

from .core.conjugate import ConjugateStep
from .discrete_time.step import OrderedStep
from .gi_m_c.step import ErlangMixtureStep
from .m_g_1.step import MG1Step
from .modulated_erlang_a.step import ModulatedStep
from .patience.step import HazardStep
from .time_of_day.step import TimeOfDayStep

__all__ = [
    "ConjugateStep",
    "ErlangMixtureStep",
    "HazardStep",
    "MG1Step",
    "ModulatedStep",
    "OrderedStep",
    "TimeOfDayStep",
]

STEP_METHODS.extend(globals()[name] for name in __all__)
