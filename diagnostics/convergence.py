"""Whether the chains can be trusted."""

import warnings
from typing import NamedTuple

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr

from ..metrics.fits import with_chains
from ..metrics.provenance import provenance_of
from ..models.storage import queue_prefixes, submodel
from .families import Family, family_of
from .results import Verdict

MAX_RHAT = 1.01
MIN_ESS = 400
_FEWEST_DRAWS = 8  # in a chain, for ArviZ to split it and find autocorrelations
_PROBLEMS_SHOWN = 3
# These rightly sit on one value: k, and the gaps' variation while they are plainly exponential or Erlang.
# A family may name others, as ``atoms``.
_ATOMS = ("k", "gap_variation")
_ATOM_SHARE = 0.95  # of every chain, above which a quantity is judged by the error of that share
_ATOM_ERROR = 0.005


class _Row(NamedTuple):
    mean: float
    sd: float
    mcse_mean: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    r_hat: float = np.nan


def queues_in(idata: xr.DataTree) -> dict[str, Family]:
    """Each queue in a fit, by its prefix."""
    prefixes = queue_prefixes(idata) if isinstance(idata, xr.DataTree) else []
    return {
        prefix: family_of(submodel(idata, prefix.removesuffix("::")) if prefix else idata)
        for prefix in sorted(prefixes, key=lambda prefix: not prefix) or [""]  # family_of says what is amiss
    }


def label_free(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws, by chain, of each queue's quantities that do not depend on labels, and of the user's own."""
    return _label_free(idata, queues_in(idata))


def _label_free(idata: xr.DataTree, queues: dict[str, Family]) -> dict[str, np.ndarray]:
    found = {}
    covered = set()
    for prefix, family in queues.items():
        found |= {prefix + name: values.values for name, values in family.quantities().items()}
        covered |= {prefix + name for name in family.parameters}
    for name, values in with_chains(idata)["posterior"].data_vars.items():
        if name not in covered:
            for index in np.ndindex(values.shape[2:]):
                found[f"{name}{list(index) if index else ''}"] = values.values[(..., *index)]
    return found


def check(idata: xr.DataTree) -> Verdict:
    """Check convergence with ArviZ's R-hat, ESS and MCSE, on quantities that do not depend on labels.

    It passes when every R-hat is at most 1.01, every ESS is at least 400, and NUTS did not diverge. A k that
    seldom leaves one value is judged by the error of that value's probability instead.

    Parameters
    ----------
    idata : DataTree
        A fit with one queue or several, from ``models.fit``, ``pm.sample`` or a file.

    Returns
    -------
    Verdict
        With ``ok``, the ``verdict`` in words, ``notes`` and the ``table``. The notes say whether the model
        was altered after its factory built it.

    Examples
    --------
    >>> check(idata).ok
    True
    """
    queues = queues_in(idata)
    idata = with_chains(idata)
    sampled = _sampled_names(idata, queues)
    atoms = {prefix + name for prefix, family in queues.items() for name in getattr(family, "atoms", _ATOMS)}
    rows = {}
    problems = []
    for name, draws in _label_free(idata, queues).items():
        must_move = name.partition("[")[0] in sampled
        row, problem = _judge(draws.astype(float), must_move, has_atom=name in atoms)
        rows[name] = row._asdict() | {"ok": not problem}
        if problem:
            problems.append(f"{name} {problem}")
    sizes = idata["posterior"].sizes
    if sizes["chain"] < 2:
        problems = ["one chain cannot show convergence, so run at least 2"]
    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        problems.insert(0, f"NUTS diverged in {diverged} of its draws, so raise target_accept")
    table = pd.DataFrame(list(rows.values()), index=pd.Index(rows))
    notes = [
        prefix.replace("::", ": ") + note
        for prefix, family in queues.items()
        for note in (*family.notes(), *_alterations(family))
    ]
    return Verdict(not problems, _in_words(problems, table, sizes["chain"], sizes["draw"]), table, notes)


def _sampled_names(idata: xr.DataTree, queues: dict[str, Family]) -> set[str]:
    """The parameters that were not known or fixed, and so ought to move."""
    groups = [idata[group] for group in ("constant_data", "observed_data") if group in idata.children]
    fixed = {str(name) for group in groups for name in group.data_vars}
    return {
        prefix + name
        for prefix, family in queues.items()
        for name, text in family.record["priors"].items()
        if not text.startswith(("known", "set by the enclosing model")) and prefix + name not in fixed
    }


def _alterations(family: Family) -> list[str]:
    """What ``fit`` found to differ from the factory's model."""
    if "altered" not in family.record:
        return []
    provenance = provenance_of(family.idata)
    notes = []
    if reasons := dict.fromkeys(provenance.altered.values()):
        notes.append(f"This is not the factory's model alone: {'; '.join(reasons)}.")
    if provenance.changed_data:
        notes.append(
            f"The data of {', '.join(provenance.changed_data)} were replaced after the model was built. The "
            "default priors, the time unit and any other data are still those of the first."
        )
    return notes


def _in_words(problems: list[str], table: pd.DataFrame, chains: int, draws: int) -> str:
    if not problems:
        return (
            f"The fit converged: {chains} chains agree (R-hat at most {table['r_hat'].max():.3f}), and are "
            f"worth at least {table['ess_bulk'].min():,.0f} independent draws."
        )
    shown = problems[:_PROBLEMS_SHOWN]
    if len(problems) > len(shown):
        shown.append(f"and {len(problems) - len(shown)} more")
    remedy = "chains=4" if chains < 2 else f"more draws, such as draws={max(4 * draws, 1000)}"
    return f"Do not trust this fit yet: {'; '.join(shown)}. Fit again with {remedy}."


def _judge(draws: np.ndarray, must_move: bool, has_atom: bool) -> tuple[_Row, str]:
    """Measure one quantity's draws by (chain, draw), and say what is wrong with them, if anything."""
    row = _Row(draws.mean(), draws.std())
    if not np.isfinite(draws).all():
        return row, "has values that are not finite"
    if np.ptp(draws) == 0:
        return row, "never moved" if must_move and not has_atom else ""
    if draws.shape[1] < _FEWEST_DRAWS:
        return row, "has too few draws"
    with warnings.catch_warnings(action="ignore"):
        row = row._replace(mcse_mean=_scalar(azs.mcse(draws)), ess_bulk=_scalar(azs.ess(draws)))
        if len(draws) > 1:
            row = row._replace(r_hat=_scalar(azs.rhat(draws, method="z_scale" if has_atom else "rank")))
        if not has_atom:
            row = row._replace(ess_tail=_scalar(azs.ess(draws, method="tail", prob=(0.05, 0.95))))
        elif _sits_on_one_value(draws):
            return row, ""
    if not row.r_hat <= MAX_RHAT:
        return row, f"differs between chains (R-hat {row.r_hat:.3f})"
    least = np.fmin(row.ess_bulk, row.ess_tail)
    return row, "" if least >= MIN_ESS else f"is worth only {least:.0f} independent draws"


def _sits_on_one_value(draws: np.ndarray) -> bool:
    is_usual = (draws == np.median(draws)).astype(float)
    return is_usual.mean(axis=1).min() > _ATOM_SHARE and _scalar(azs.mcse(is_usual)) < _ATOM_ERROR


def _scalar(result: object) -> float:
    return float(np.asarray(result).item())
