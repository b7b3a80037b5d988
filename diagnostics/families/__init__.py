"""What the diagnostics need to know of each kind of model, one file a kind."""

from typing import Any

import xarray as xr

from ...metrics.fits import record_of
from .base import Family
from .departures import MG1
from .mixture import GIMC
from .modulated import ModulatedErlangA
from .slotted import Slotted

_FAMILIES = {model: family for family in (GIMC, MG1, ModulatedErlangA, Slotted) for model in family.titles}


def family_of(idata: xr.DataTree | Any) -> Family:
    """Return the diagnostics' view of a fit."""
    return _FAMILIES[record_of(idata)["model"]](idata)
