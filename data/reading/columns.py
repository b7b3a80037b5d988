"""Which column of a log holds what."""

from collections.abc import Mapping

from ..customers import STAMPS
from . import cells, suggestions
from .messages import advice
from .names import ADMISSION, DISCHARGE, DURATIONS, LOG_ROLES, is_bare_time, is_likely_arrival, plain, role_of
from .table import Column, Table


def named_roles(table: Table, named: Mapping[str, Column]) -> dict[str, int]:
    """Find the columns that the user named."""
    roles = {role: table.position(name, f"{role}=") for role, name in named.items()}
    times = {role: index for role, index in roles.items() if role in (*STAMPS, *DURATIONS)}
    if "start" in times and times["start"] == times.get("arrival"):  # nobody waits
        del times["start"]
    if len(set(times.values())) < len(times):
        raise ValueError(f"One column is named for two things in {dict(named)}. Give each its own.")
    return roles


def assign_roles(table: Table, given: dict[str, int]) -> dict[str, int]:
    """Add to the roles that were ``given`` those that the columns' names suggest."""
    roles = dict(given)
    names = table.names
    _call_records(table, roles)
    free = [i for i in range(len(names)) if i not in roles.values()]
    may_be_times = [i for i in free if not cells.is_textual(table[i])]
    for role in LOG_ROLES:
        found = [
            i for i in (free if role in ("outcome", "date") else may_be_times) if role_of(names[i]) == role
        ]
        if role == "date":
            found = [i for i in found if plain(names[i]) != "day"] or found
        needless = role in DURATIONS and all(stamp in roles for stamp in STAMPS)
        if role in roles or not found or needless:
            continue
        if len(found) > 1:
            raise ValueError(
                f"The columns {[names[i] for i in found]} could each be the {role}. "
                f"Choose one, as in {advice(**{role: table.handle(found[0])})}."
            )
        roles[role] = found[0]
    bare = [i for i in may_be_times if is_bare_time(names[i])]
    if len(bare) == 1 and not {"gap", *STAMPS} & roles.keys():
        roles["arrival"] = bare[0]
    _stays(table, roles)
    if not {"arrival", "gap"} & roles.keys():
        _likely_arrival(table, roles)
    if not {"gap", "service", *STAMPS} & roles.keys():
        raise ValueError(suggestions.unrecognised(table))
    return roles


def is_stay(table: Table, roles: dict[str, int]) -> bool:
    """Say whether a log has only admissions and discharges, and so no queue."""
    times = [role for role in (*STAMPS, *DURATIONS) if role in roles]
    if times not in (["arrival", "end"], ["start", "end"]):
        return False
    return ADMISSION.fullmatch(plain(table.names[roles[times[0]]])) is not None


def _call_records(table: Table, roles: dict[str, int]) -> None:
    """In a telephone exchange's records, "billsec" is the talking and "duration" includes the ringing."""
    talk, whole = table.find("billsec"), table.find("duration")
    if talk is None or whole is None or whole in roles.values() or roles.get("service", talk) != talk:
        return
    if not {"start", "end"} & roles.keys() and table.find("answer") is None:
        roles["service"] = talk
        roles.setdefault("total", whole)


def _stays(table: Table, roles: dict[str, int]) -> None:
    """Take a ward's admissions and discharges, if nothing else gives the first and last times."""
    if not any(ADMISSION.fullmatch(plain(name)) for name in table.names):
        return
    clocks = suggestions.time_columns(table, dates_too=True)
    admitted, discharged = (
        [i for i in clocks if pattern.fullmatch(plain(table.names[i]))] for pattern in (ADMISSION, DISCHARGE)
    )
    if len(admitted) != 1 or len(discharged) != 1:
        return
    first = roles.get("arrival", roles.get("start", admitted[0]))
    if first == admitted[0] and roles.get("end", discharged[0]) == discharged[0] and "gap" not in roles:
        roles["start" if "start" in roles else "arrival"] = first
        roles["end"] = discharged[0]


def _likely_arrival(table: Table, roles: dict[str, int]) -> None:
    """Take a column such as "Call Time" for the arrivals, if it holds clock times that come first."""
    taken = [index for role, index in roles.items() if role != "date"]
    likely = [
        i
        for i, name in enumerate(table.names)
        if i not in taken and (is_likely_arrival(name) or role_of(name) == "date")
    ]
    if "start" in roles and "wait" in roles:  # they give the arrival already
        return
    found = suggestions.earlier_than(table, likely, [roles[role] for role in STAMPS if role in roles])
    if len(found) == 1:
        roles["arrival"] = found[0]
        if roles.get("date") == found[0]:
            del roles["date"]
