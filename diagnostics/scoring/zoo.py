"""One step for the whole zoo: fit each model that applies to the first part of a log, and score the rest."""

import html
import os
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import IntervalCounts, QueueLog
from ...data.files import check_writable
from ...models import fit_many
from ..convergence import check
from ..families import family_of
from ..families.predictor import Entrant, zoo_for
from ..results import number
from ..waits.roster import Servers
from .ranking import TRIFLING, rank, score_all
from .scores import Scores
from .unseen import Unseen

if TYPE_CHECKING:
    import pymc as pm

_FEWEST_DAYS = 4  # for a cut at midnight
_SHOWN = ["difference", "difference_error", "weight", "worse_at"]


@dataclass(frozen=True, repr=False)
class ZooComparison:
    """What ``compare_zoo`` found.

    Attributes
    ----------
    best : str
        The model to use: the simplest within a standard error of the highest that is worse at no part.
    recommendation : str
        That, in plain words.
    table : DataFrame
        As from ``compare``.
    fits : dict of DataTree
        The fits, which are of the first part only.
    left_out : dict of str
        Why each other model was not ranked.
    notes : list of str
        Doubts about the fits.
    fitted, held_out : QueueLog or IntervalCounts
        The two parts of the data.
    """

    best: str
    recommendation: str
    table: pd.DataFrame
    fits: dict[str, xr.DataTree]
    left_out: dict[str, str]
    notes: list[str]
    fitted: QueueLog | IntervalCounts
    held_out: QueueLog | IntervalCounts
    _servers: Servers | None
    _scores: dict[Any, Scores]

    def report(self, path: str | os.PathLike[str], title: str = "Comparison of models") -> Path:
        """Write one HTML page, which opens offline, on the ranking and on where each model fails."""
        from .report import write_report

        check_writable(path)
        return write_report(self, self._scores, self._servers, path, title)

    def __repr__(self) -> str:
        table = self.table.filter(_SHOWN).to_string(float_format=number, na_rep="")
        return "\n".join([self.recommendation, *(f"- {note}" for note in self.notes), "", table])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.table[_SHOWN].to_html(float_format=number, na_rep="")
        return f"<p><b>{html.escape(self.recommendation)}</b></p><ul>{notes}</ul>{table}"


def compare_zoo(
    data: QueueLog | IntervalCounts,
    *,
    hold_out: float = 0.25,
    servers: Servers | None = None,
    only: list[str] | None = None,
    executor: Executor | None = None,
    random_seed: int = 0,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> ZooComparison:
    """Fit every model that applies to the first part of a log, and rank them on the last part.

    Parameters
    ----------
    data : QueueLog or IntervalCounts
    hold_out : float
        The share to hold out. Dated data of four days or more are cut at midnight, and at a whole number
        of weeks from their end if that share is most of a week. Others are cut by arrivals.
    servers : int or Series, optional
        As for ``compare``.
    only : list of str, optional
        The names of the models to try. The default is all.
    executor : Executor or Dask client, optional
        For ``models.fit_many``.
    random_seed : int
    progressbar : bool
    **fit_kwargs
        For ``models.fit``.

    Returns
    -------
    ZooComparison
        With the ``recommendation``, the ``best`` model's name, the ``table`` of ``compare``, the ``fits``,
        why others were ``left_out``, and a method ``report(path)``.

    Examples
    --------
    >>> result = compare_zoo(log, only=["erlang_a", "gi_m_c", "time_of_day"], progressbar=False)
    >>> sorted(result.table.index), list(result.left_out)
    (['erlang_a', 'gi_m_c'], ['time_of_day'])
    """
    fitted, held_out = split(data, hold_out)
    unseen = Unseen(held_out, servers)
    entrants = _chosen(zoo_for(data), only)
    built: dict[str, pm.Model] = {}
    left_out = {}
    notes = []
    for name, entrant in entrants.items():
        try:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                built[name] = entrant.build(fitted)
            notes += [f"{name}: {one.message}" for one in caught if one.category is UserWarning]
        except ValueError as error:
            left_out[name] = str(error)
    options: dict[str, Any] = {"log_likelihood": False} | fit_kwargs
    fits = fit_many(built, executor, random_seed=random_seed, progressbar=progressbar, **options)
    left_out |= {name: f"Its fit failed. {reason}" for name, reason in fits.failures.items()}

    scores = {}
    for name, idata in fits.items():
        try:
            scores |= score_all({name: family_of(idata)}, unseen, random_seed)
        except ValueError as error:
            left_out[name] = str(error)
    if not scores:
        reasons = "".join(f"\n- {name}: {reason}" for name, reason in left_out.items())
        raise ValueError(f"No model applies to these data.{reasons}")
    table = rank(scores, unseen)
    doubtful = {name: verdict for name in scores if not (verdict := check(fits[name])).ok}
    notes += [f"{name}: {verdict.verdict}" for name, verdict in doubtful.items()]
    best, words = _recommend(table, entrants, set(doubtful))
    ranked = {name: fits[name] for name in table.index}
    return ZooComparison(best, words, table, ranked, left_out, notes, fitted, held_out, servers, scores)


def split[Data: QueueLog | IntervalCounts](data: Data, hold_out: float) -> tuple[Data, Data]:
    """Cut data in two, with about a share ``hold_out`` in the later part."""
    if not isinstance(data, QueueLog | IntervalCounts):
        raise TypeError(
            f"Expected a QueueLog or IntervalCounts, not {type(data).__name__}. See data.read_log."
        )
    if not isinstance(hold_out, Real) or not 0 < float(hold_out) < 1:
        raise ValueError(f"hold_out={hold_out!r} must be a share between 0 and 1, such as 0.25.")
    times: Any = data.arrival if isinstance(data, QueueLog) else data.to_frame().index
    cut = times[int(len(times) * (1 - hold_out))]
    if data.dated:
        stamps: Any = data.to_timestamps(times) if isinstance(data, QueueLog) else times
        dates = stamps.tz_localize(None).normalize().unique()
        if len(dates) >= _FEWEST_DAYS:
            span = (dates[-1] - dates[0]).days + 1
            weeks = round(hold_out * span / 7) if hold_out * span >= 5 else 0
            days = 7 * weeks if 0 < 7 * weeks < span else int(np.clip(round(hold_out * span), 1, span - 1))
            cut = dates[-1] - pd.Timedelta(days=days - 1)
    if isinstance(data, QueueLog) and cut == times[0]:
        raise ValueError(f"With hold_out={hold_out}, none of the {len(data)} customers is left to fit.")
    return data.between(None, cut), data.between(cut, None)


def _chosen(entrants: dict[str, Entrant], only: list[str] | None) -> dict[str, Entrant]:
    if only is None:
        return entrants
    names = [only] if isinstance(only, str) else list(only)
    if not names or any(name not in entrants for name in names):
        raise ValueError(f"only={only!r} must name some of the models for these data: {list(entrants)}.")
    return {name: entrant for name, entrant in entrants.items() if name in names}


def _recommend(table: pd.DataFrame, entrants: dict[str, Entrant], doubtful: set[str]) -> tuple[str, str]:
    """The one-standard-error rule of cross-validation, among the models that are clearly worse at no part."""
    is_close = -table["difference"] <= np.fmax(table["difference_error"], TRIFLING)
    is_sound = (table["worse_at"] == "") & (table["not_predicted"] == "")
    candidates = [table.index[0], *table.loc[is_close & is_sound].index]
    best = str(min(candidates, key=lambda name: entrants[str(name)].complexity))
    doubt = ", though its fit has not converged" if best in doubtful else ""
    meaning = entrants[best].meaning
    if len(table) > 1 and table["within_noise"].to_numpy().all():
        meaning = "it will do for now, but these data cannot tell the models apart"
    words = f"Use {best}{doubt}: {meaning}. {table.attrs['verdict']}"
    if best != table.index[0]:
        words += f" {best} is simpler, and scores nearly as well."
    if worse_at := str(table.at[best, "worse_at"]):
        words += f" Another model is better at the {worse_at.replace(', ', ' and the ')}."
    return best, words
