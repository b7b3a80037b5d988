"""Names for the kinds of argument that the factories and ``fit`` take."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

type Numbers = Sequence[float] | np.ndarray | pd.Series | pd.Index | xr.DataArray
type Duration = float | dt.timedelta | np.timedelta64
type Durations = Numbers | Sequence[dt.timedelta | np.timedelta64]

# A distribution such as pm.Gamma.dist(2, 300), a variable of the enclosing model, or a known value.
type PriorOrValue = Variable | float | Sequence[float] | np.ndarray
type Priors = Literal["paper"] | Mapping[str, PriorOrValue] | None

type Seed = int | Sequence[int] | np.random.Generator | None
type FilePath = str | os.PathLike[str]
