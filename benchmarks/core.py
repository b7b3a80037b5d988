"""The shared machinery: what it costs, and why parts of it are ours and not a library's.

Times are processor seconds, those of child processes included, so that a busy machine changes them little.
"""

import tempfile
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import SERVICES, fit, in_new_process, show
from pytensor.compile.mode import Mode
from scipy.signal import lfilter

from queuezoo import data, models
from queuezoo.custom_steps.core.mixing import autocorrelation_time
from queuezoo.custom_steps.core.points import Field
from queuezoo.models import workers as processes

_FIRST_FIT = """
import time, numba, numpy as np
from queuezoo import _upstream, data, models
if {as_numba}:
    _upstream.Kernel._numba_type_ = numba.core.registry.CPUDispatcher._numba_type_
log = data.simulate(*np.random.default_rng(1).exponential([[30], [60]], (2, 150)), servers=3, resolution=1)
model = models.{name}(log)
start = time.process_time()
models.fit(model, draws=5, tune=5, chains=1, progressbar=False, log_likelihood=False)
out["seconds"] = time.process_time() - start
"""


def _seconds(function, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats


def transforms():
    """Our NumPy transforms, against PyMC's graphs under each of PyTensor's two ways to run them."""
    with pm.Model() as model:
        rv = pm.Dirichlet("x", np.ones(3))
    values, symbol = np.full((10, 3), 1 / 3), pt.dmatrix()
    graph = model.rvs_to_transforms[rv].forward(symbol, *rv.owner.inputs)
    makers = {
        "ours": lambda: Field(model, rv).encode,
        "PyMC's, in Python": lambda: pytensor.function([symbol], graph, mode=Mode("py", "None")),
        "PyMC's, compiled": lambda: pytensor.function([symbol], graph),
    }
    rows = []
    for name, make in makers.items():
        start = time.process_time()
        encode = make()
        encode(values)
        ready = time.process_time() - start
        call = _seconds(lambda encode=encode: encode(values), 2000)
        rows.append({"transform": name, "to set up (ms)": 1e3 * ready, "a call (µs)": 1e6 * call})
    show("One simplex transform of a batch of 10 draws", rows)


def autocorrelation():
    """How often a window of warm-up, 100 draws of 8 quantities, is judged to need more sweeps."""

    def by_arviz(series):
        return max(len(series) / float(az.ess(column[None], method="mean")) for column in series.T)

    rows = []
    for name, estimate in {"ours": autocorrelation_time, "ArviZ": by_arviz}.items():
        row = {"estimate": name}
        for true_time in (1, 1.5, 6):
            memory = (true_time - 1) / (true_time + 1)  # of an AR(1) series
            windows = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(200, 150, 8)), axis=1)
            start = time.process_time()
            times = np.array([estimate(window[50:]) for window in windows])
            row[f"raised, true time {true_time}"] = float(np.mean(times > 2.5))
        rows.append(row | {"a call (ms)": 1e3 * (time.process_time() - start) / len(windows)})
    show("The share of windows after which the sweeps would be raised", rows)


def workers():
    """The processor time of a small fit in this process, in a fork of it, and in a new Python."""
    model = models.gi_m_c(data.example("uniform"), SERVICES)
    fit(model)

    def age_after_fit():
        models.fit(model, random_seed=1, progressbar=False, cores=1)
        return time.process_time()

    rows = [{"where": "here", "seconds": _seconds(age_after_fit)}]
    if processes.can_fork():
        with processes.forked(age_after_fit) as result:
            rows.append({"where": "in a fork", "seconds": result()})
    with processes.spawned([age_after_fit]) as (result,):
        rows.append({"where": "in a worker of loky's", "seconds": result()})
    show("A default fit of gi_m_c, with the start of its process", rows)


def compiling():
    """A first fit with an empty cache, with helpers compiled as Numba would and as parts of their callers."""
    rows = []
    for name in ("gi_m_c", "modulated_erlang_a"):
        seconds = {}
        for as_numba in (True, False):
            with tempfile.TemporaryDirectory() as empty:
                code = _FIRST_FIT.format(name=name, as_numba=as_numba)
                seconds[as_numba] = in_new_process(code, NUMBA_CACHE_DIR=empty)["seconds"]
        ratio = seconds[False] / seconds[True]
        rows.append({"model": name, "as Numba would": seconds[True], "ours": seconds[False], "ratio": ratio})
    show("Seconds to compile", rows)
