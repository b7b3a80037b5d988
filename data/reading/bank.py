"""The layout of the Technion's "Anonymous Bank" call-centre files (Guedj and Mandelbaum)."""

from dataclasses import replace

from .cells import as_text, convert, parse_numbers
from .layout import Layout
from .names import plain
from .table import Table
from .timeline import Options

_ROLES = {
    "date": "date",
    "arrival": "vru_exit",
    "wait": "q_time",
    "service": "ser_time",
    "outcome": "outcome",
}
HEADER = ("vru_exit", "q_time", "ser_time")


def layout_of(table: Table, options: Options) -> Layout | None:
    """Return the bank's layout, if this is its header.

    Its start and exit stamps disagree by a second or two, so the durations are used instead.
    """
    roles = {role: index for role, name in _ROLES.items() if (index := table.find(name)) is not None}
    if len(roles) < len(_ROLES):
        return None
    outcome = convert(table[roles.pop("outcome")], plain)
    waited, _ = parse_numbers(table[roles["wait"]], ".")
    table = table.with_column(roles["date"], convert(table[roles["date"]], _with_century))
    for role in ("wait", "service"):
        table = table.with_column(roles[role], table[roles[role]], f"{_ROLES[role]} (s)")
    if (server := table.find("server")) is not None:
        roles["server"] = server
        table = table.with_column(server, convert(table[server], lambda n: None if n == "NO_SERVER" else n))
    return Layout(
        table,
        roles,
        replace(options, check_clock=False),  # the centre is shut at night, and its rows are not in order
        excluded={
            "phantom call": outcome == "phantom",
            "hung up before queueing": (outcome == "hang") & (waited == 0),
        },
        gave_up=(outcome == "hang").astype(float),
    )


def _with_century(date: object) -> object:
    """The layout's dates are YYMMDD."""
    text = as_text(date)
    if not text.isdecimal() or len(text) > 6:
        return date
    return ("19" if text.zfill(6) >= "69" else "20") + text.zfill(6)
