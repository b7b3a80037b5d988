"""What the diagnostics ask of any Erlang mixture in a fit. ``prefix`` starts the names of its variables."""

import numpy as np
import xarray as xr

from ....data import erlang_mixture
from ....metrics._gi_m_c.mixture import mixture_draws, mixture_family
from ..base import Family

_OFTEN = 0.2  # a share of draws at the largest k that is worth a remark


def mixture_parameters(prefix: str = "") -> tuple[str, ...]:
    """The names of a mixture's posterior variables."""
    return tuple(prefix + name for name in ("k", "raw_weights", "weights", "means", "shapes"))


def mixture_moments(idata: xr.DataTree, prefix: str = "") -> tuple[xr.DataArray, xr.DataArray]:
    """Each draw's mean, and its standard deviation over its mean. Neither depends on labels."""
    weights, means, shapes = mixture_draws(idata, prefix)
    component = str(weights.dims[-1])
    mean = (weights * means).sum(component)
    square = (weights * means**2 * (1 + 1 / shapes)).sum(component)
    variation = (square / mean**2 - 1) ** 0.5
    return mean, variation.round(12)  # so that draws of one Erlang shape tie, whatever their means


def mixture_notes(family: Family, prefix: str = "", noun: str = "gaps") -> list[str]:
    """Say how k mixed, and how likely each simple law is."""
    name = f"{prefix}k"
    k = family.draws(name).values
    is_free = name in family.record["priors"]
    if not is_free:
        about_k = f"{name} is fixed at {k.flat[0]}."
    elif np.ptp(k) == 0:
        about_k = f"Every draw of every chain has {name} = {k.flat[0]}: the data leave no doubt about it."
    else:
        mode = np.bincount(k.ravel()).argmax()
        jumps = family.stat(f"{prefix}k_jump_rate")
        in_sweeps = "" if jumps is None else f" and in {jumps.mean():.1%} of sweeps"
        about_k = (
            f"{name} is most likely {mode} (probability {np.mean(k == mode):.2f}), and jumps between "
            f"{np.mean(np.diff(k) != 0):.0%} of draws{in_sweeps}."
        )
    if is_free and np.mean(k == family.draws(f"{prefix}weights").shape[-1]) > _OFTEN:
        about_k += " It is often at its limit: raise max_components, or fit a window with a steadier rate."
    laws = ", ".join(f"{law} {share:.2f}" for law, share in mixture_family(family.idata, prefix).items())
    return [about_k, f"Probability of each law for the {noun}: {laws}."]


def replicate_mixture(
    family: Family, draw: int, size: int, rng: np.random.Generator, prefix: str = ""
) -> np.ndarray:
    """Simulate exact lengths from one draw."""
    weights, means, shapes = (family.flat[prefix + name][draw] for name in ("weights", "means", "shapes"))
    return erlang_mixture(size, weights, means, shapes, random_seed=rng)


def finished(family: Family, name: str, lengths: np.ndarray | None = None) -> np.ndarray:
    """The observed ``name``, or ``lengths`` in its place, without those that its limits censor."""
    lengths = family.data(name) if lengths is None else lengths
    limits = family.data(f"{name}_limit")
    return lengths[lengths < limits] if len(limits) else lengths
