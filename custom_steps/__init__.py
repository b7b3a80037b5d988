"""PyMC step methods on Numba kernels. Importing this registers them, so ``pm.sample()`` finds them."""

from pymc.step_methods import STEP_METHODS

from .conjugate import ConjugateStep
from .m_g_1 import MG1Step
from .mixture import ErlangMixtureStep
from .modulated import ModulatedStep
from .ordered import OrderedStep

__all__ = ["ConjugateStep", "ErlangMixtureStep", "MG1Step", "ModulatedStep", "OrderedStep"]

STEP_METHODS.extend([ConjugateStep, ErlangMixtureStep, MG1Step, ModulatedStep, OrderedStep])
