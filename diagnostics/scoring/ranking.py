"""From each fit's scores to a ranking: totals, errors that allow for dependence in time, and weights."""

import warnings
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..families import Family
from ..families.predictor import predictor_of
from .scores import PARTS, Scores, score
from .unseen import Unseen

# Models that nearly agree differ by little, with an error that is smaller still and cannot be trusted.
TRIFLING = 3.0  # in log score: odds of 20 to 1
_STACKING_STEPS = 3000


class Gap(NamedTuple):
    """A difference in score, its standard error, and whether it could be noise."""

    difference: float
    error: float
    within_noise: bool


def score_all(
    families: Mapping[Hashable, Family], unseen: Unseen, random_seed: int | np.random.Generator | None
) -> dict[Hashable, Scores]:
    """Return each fit's scores, with a warning for any that had seen some of the data."""
    seed = np.random.default_rng(random_seed).integers(2**32)  # one for all, so that order changes nothing
    scores = {}
    for name, family in families.items():
        try:
            predictor = predictor_of(family, unseen.data, np.random.default_rng(seed))
            scores[name] = score(predictor, unseen)
            if scores[name].had_seen:
                warnings.warn(
                    f"on= overlaps the data that {name!r} was fitted to, which flatters flexible models. "
                    "Hold out a later part with log.between.",
                    stacklevel=3,
                )
        except ValueError as error:
            raise ValueError(f"{name!r} cannot be scored: {error}") from error
    return scores


def rank(scores: Mapping[Hashable, Scores], unseen: Unseen) -> pd.DataFrame:
    """Return the table of ``compare``. The total is over the parts that every fit predicts."""
    shown = [part for part in PARTS if any(part in one.parts for one in scores.values())]
    shared = [part for part in shown if all(part in one.parts for one in scores.values())]
    totals, times = _joined(scores, shared)
    order = sorted(totals, key=lambda name: -totals[name].sum())
    stretch = unseen.stretch_of(times)
    behind = [gap_between(totals[name], totals[order[0]], stretch) for name in order]
    columns = {
        "rank": np.arange(len(order)),
        "score": [totals[name].sum() for name in order],
        "error": [gap_between(totals[name], 0.0, stretch).error for name in order],
        "difference": [gap.difference for gap in behind],
        "difference_error": [gap.error for gap in behind],
        "within_noise": [gap.within_noise for gap in behind],
        "weight": stacking_weights(np.array([totals[name] for name in order])),
    }
    weaknesses: dict[Hashable, list[str]] = {name: [] for name in order}
    for part in shown:
        terms, times = _joined({name: one for name, one in scores.items() if part in one.parts}, [part])
        best = max(terms.values(), key=np.sum)
        gaps = {name: gap_between(logs, best, unseen.stretch_of(times)) for name, logs in terms.items()}
        columns[part] = [terms[name].sum() if name in terms else np.nan for name in order]
        columns[f"{part}_difference_error"] = [
            gaps[name].error if name in terms else np.nan for name in order
        ]
        for name, gap in gaps.items():
            if not gap.within_noise:
                weaknesses[name].append(part)
    columns["worse_at"] = [", ".join(weaknesses[name]) for name in order]
    columns["not_predicted"] = [", ".join(p for p in shown if p not in scores[name].parts) for name in order]
    columns["method"] = ["log score on unseen data"] * len(order)
    columns["warning"] = [scores[name].had_seen for name in order]
    table = pd.DataFrame(columns, index=pd.Index(order, tupleize_cols=False))
    table.attrs = {"parts": shown, "in_total": shared, "stretches": int(stretch.max()) + 1}
    table.attrs["verdict"] = _in_words(table)
    return table


def _joined(
    scores: Mapping[Hashable, Scores], parts: list[str]
) -> tuple[dict[Hashable, np.ndarray], np.ndarray]:
    """Each fit's terms of these parts, end to end, and the time of each term."""
    terms = {name: np.concatenate([one.parts[part].logs for part in parts]) for name, one in scores.items()}
    first = next(iter(scores.values()))
    return terms, np.concatenate([first.parts[part].time for part in parts])


def gap_between(terms: np.ndarray, others: np.ndarray | float, stretch: np.ndarray) -> Gap:
    """Compare two sums of terms, by batch means: terms may depend on each other within a ``stretch``."""
    differences = terms - others
    sizes = np.bincount(stretch)
    residuals = (np.bincount(stretch, differences) - sizes * differences.mean())[sizes > 0]
    total = float(differences.sum())
    if len(residuals) < 2:
        return Gap(total, np.nan, True)
    error = float(np.sqrt(residuals @ residuals * len(residuals) / (len(residuals) - 1)))
    return Gap(
        total, error, bool(abs(total) <= max(stats.t.ppf(0.975, len(residuals) - 1) * error, TRIFLING))
    )


def stacking_weights(logs: np.ndarray) -> np.ndarray:
    """The weights whose mixture of the models scores best, by EM. ``logs`` is (models, observations)."""
    likelihoods = np.exp(logs - logs.max(axis=0))
    weights = np.full(len(logs), 1 / len(logs))
    for _ in range(_STACKING_STEPS):
        pull = likelihoods @ (1 / (weights @ likelihoods))
        if pull.max() - logs.shape[1] < 0.01:  # which bounds what any weights could still add to the score
            break
        weights *= pull / logs.shape[1]
    return weights


def _in_words(table: pd.DataFrame) -> str:
    best, *others = table.index
    if not others:
        return f"Only {best} was scored."
    ties = [str(name) for name, tied in zip(others, table["within_noise"].iloc[1:]) if tied]
    if ties:
        listed = " and ".join(filter(None, [", ".join(ties[:-1]), ties[-1]]))
        words = f"{best} scores highest, but its lead over {listed} is within noise."
    else:
        lead, error = -table["difference"].iloc[1], table["difference_error"].iloc[1]
        words = f"{best} predicts best, by {lead:,.0f} ± {error:,.0f} in log score over {others[0]}."
    if left_out := [part for part in table.attrs["parts"] if part not in table.attrs["in_total"]]:
        words += f" The total leaves out {' and '.join(left_out)}, which not every model predicts."
    return words
