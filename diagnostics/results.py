"""What the diagnostics return."""

import html
from dataclasses import dataclass, field

import pandas as pd


def number(value: float) -> str:
    """Write a number to about three digits, without an exponent in the usual range."""
    if 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) < 999.5 else f"{value:.4g}"


@dataclass(frozen=True, repr=False)
class Verdict:
    """The outcome of a check: ``ok``, a ``verdict`` in plain words, further ``notes``, and the ``table``."""

    ok: bool
    verdict: str
    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        table = self.table.to_string(float_format=number, na_rep="")
        return "\n".join([self.verdict, *(f"- {note}" for note in self.notes), "", table])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.table.to_html(float_format=number, na_rep="")
        return f"<p><b>{html.escape(self.verdict)}</b></p><ul>{notes}</ul>{table}"


@dataclass(frozen=True, repr=False)
class Evidence:
    """A log marginal likelihood: its ``estimate``, Monte Carlo ``error`` (0 if exact) and ``method``."""

    estimate: float
    error: float
    method: str
    warning: str = ""

    def __repr__(self) -> str:
        return f"log evidence {self.estimate:.2f} ± {self.error:.2f} ({self.method}). {self.warning}".strip()
