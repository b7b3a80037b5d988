"""How logs and counts describe themselves, in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Sequence

import pandas as pd

_WIDTH = 100
_NAME_WIDTH = 14


def as_text(title: str, lines: Sequence[tuple[str, str]]) -> str:
    """Lay out (name, text) pairs under a title."""
    wrapped = (
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"  {name}".ljust(_NAME_WIDTH),
            subsequent_indent=" " * _NAME_WIDTH,
            break_on_hyphens=False,
        )
        for name, text in lines
    )
    return "\n".join([title, *wrapped])


def as_html(title: str, lines: Sequence[tuple[str, str]]) -> str:
    """Lay out (name, text) pairs as a table."""
    rows = "".join(
        f"<tr><th style='text-align:left'>{name}</th><td "
        f"style='text-align:left'>{html.escape(text)}</td></tr>"
        for name, text in lines
    )
    return f"<table><caption>{title}</caption>{rows}</table>"


def nothing_dropped() -> pd.DataFrame:
    """Return an empty table of dropped rows."""
    return pd.DataFrame({"row": pd.Series(dtype=int), "reason": pd.Series(dtype=str)})


def describe_dropped(dropped: pd.DataFrame) -> str:
    """Count the dropped rows, and give the commonest reasons."""
    reasons = dropped["reason"].str.replace(r" \(.*", "", regex=True).value_counts().head(3)
    why = ": " + "; ".join(f"{n:,} {reason}" for reason, n in reasons.items()) if len(reasons) else ""
    return f"{len(dropped):,} rows of the file{'s' * ('file' in dropped)}{why}"
