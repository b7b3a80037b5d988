"""Whether the chains can be trusted."""

import warnings
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr

from ..metrics.fits import with_chains
from ..models import submodel
from .families import Family, family_of
from .results import Verdict

MAX_RHAT, MIN_ESS = 1.01, 400
_ATOMS = ("k", "gap_variation")


def queues_in(idata: xr.DataTree) -> dict[str, Family]:
    """Each queue in a fit, by its prefix."""
    coords = idata["constant_data"].coords if "constant_data" in getattr(idata, "children", ()) else ()
    names = [
        str(name).removesuffix("::queuezoo_record")
        for name in coords
        if str(name).endswith("::queuezoo_record")
    ]
    queues = {f"{name}::": family_of(submodel(idata, name)) for name in names}
    return queues | ({"": family_of(idata)} if "queuezoo_record" in coords or not names else {})


def label_free(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws, by chain, of each queue's quantities that do not depend on labels, and of the user's own."""
    found, covered = {}, set()
    for prefix, family in queues_in(idata).items():
        found |= {prefix + name: values.values for name, values in family.quantities().items()}
        covered |= {prefix + name for name in family.parameters}
    for name, values in idata["posterior"].data_vars.items():
        if name not in covered:
            for index in np.ndindex(values.shape[2:]):
                found[f"{name}{list(index) if index else ''}"] = values.values[(..., *index)]
    return found


def check(idata: xr.DataTree) -> Verdict:
    """Check convergence with ArviZ's R-hat, ESS and MCSE, on quantities that do not depend on labels.

    It passes when every R-hat is at most 1.01, every ESS is at least 400, and NUTS did not diverge. A k that
    seldom leaves one value is judged by the error of that value's probability instead.

    Returns
    -------
    Verdict
        With ``ok``, the ``verdict`` in words, ``notes`` and the ``table``.

    Examples
    --------
    >>> check(idata).ok
    True
    """
    idata = with_chains(idata)
    queues = queues_in(idata)
    atoms = {prefix + name for prefix, family in queues.items() for name in getattr(family, "atoms", _ATOMS)}
    fixed = {
        prefix + name
        for prefix, family in queues.items()
        for name, text in family.record["priors"].items()
        if text.startswith("known")
    }
    fixed |= set(map(str, idata["constant_data"].data_vars))
    sampled = {prefix + name for prefix, family in queues.items() for name in family.record["priors"]} - fixed
    rows, problems = {}, []
    for name, draws in label_free(idata).items():
        rows[name], problem = _judge(name, draws.astype(float), name.split("[")[0] in sampled, name in atoms)
        rows[name]["ok"] = not problem
        problems += [f"{name} {problem}"] * bool(problem)
    chains, draws = (idata["posterior"].sizes[dim] for dim in ("chain", "draw"))
    if chains < 2:
        problems = ["one chain cannot show convergence, so run at least 2"]
    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        problems.insert(0, f"NUTS diverged in {diverged} of its draws, so raise target_accept")
    table = pd.DataFrame(list(rows.values()), index=pd.Index(rows))
    if problems:
        more = f"; and {len(problems) - 3} more" * (len(problems) > 3)
        verdict = (
            f"Do not trust this fit yet: {'; '.join(problems[:3])}{more}. Fit again with more draws, such "
            f"as draws={max(4 * draws, 1000)}."
        )
    else:
        verdict = (
            f"The fit converged: {chains} chains agree (R-hat at most {table['r_hat'].max():.3f}), "
            "and are worth at "
            f"least {table['ess_bulk'].min():,.0f} independent draws."
        )
    notes = [
        prefix.replace("::", ": ") + note for prefix, family in queues.items() for note in family.notes()
    ]
    return Verdict(not problems, verdict, table, notes)


def _judge(name: str, draws: np.ndarray, must_move: bool, has_atom: bool) -> tuple[dict[str, Any], str]:
    row = {
        "mean": draws.mean(),
        "sd": draws.std(),
        **dict.fromkeys(("mcse_mean", "ess_bulk", "ess_tail", "r_hat"), np.nan),
    }
    if not np.isfinite(draws).all():
        return row, "has values that are not finite"
    if np.ptp(draws) == 0:
        return row, "never moved" * (must_move and not has_atom)
    if draws.shape[1] < 8:
        return row, "has too few draws"
    with warnings.catch_warnings(action="ignore"):
        row["mcse_mean"], row["ess_bulk"] = _scalar(azs.mcse(draws)), _scalar(azs.ess(draws))
        row["r_hat"] = (
            _scalar(azs.rhat(draws, method="z_scale" if has_atom else "rank")) if len(draws) > 1 else np.nan
        )
        if not has_atom:
            row["ess_tail"] = _scalar(azs.ess(draws, method="tail", prob=(0.05, 0.95)))
        elif (usual := draws == np.median(draws)).mean(axis=1).min() > 0.95 and _scalar(
            azs.mcse(usual * 1.0)
        ) < 0.005:
            return row, ""
    if not row["r_hat"] <= MAX_RHAT:
        return row, f"differs between chains (R-hat {row['r_hat']:.3f})"
    least = np.fmin(row["ess_bulk"], row["ess_tail"])
    return row, "" if least >= MIN_ESS else f"is worth only {least:.0f} independent draws"


def _scalar(result: Any) -> float:
    return float(np.asarray(result).item())
