"""Which column holds what."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from ..units import SPELLINGS

STAMPS = ("arrival", "start", "end")
DURATIONS = ("wait", "service", "gap")

# Names as ``_stem`` leaves them: no case, spacing, unit, or trailing "time", "at" and the like.
_USUAL = {
    "arrival": "arrival arrivals arrive arrived arr checkin checkedin enqueue enqueued queued "
    "joined queueentry timein customerarrival callarrival received",
    "start": "start started begin began begins starts servicestart servicestarted servicebegin servicebegins "
    "startservice startofservice beginservice answer answered",
    "end": "end ended ends finish finished departure departures depart departed exit leave left completion "
    "completed serviceend serviceends serviceended endservice endofservice servicefinish checkout",
    "wait": "wait waits waiting waited queuewait queueing queuing queuetime timeinqueue waitduration qtime "
    "queueduration",
    "service": "service services serviceduration servicedurations servicelength duration durations handle "
    "handling talk processing sertime",
    "gap": "gap gaps interarrival interarrivals iat timebetweenarrivals",
    "date": "date day arrivaldate calldate visitdate",
    "outcome": "outcome disposition abandoned abandon isabandoned abandonment reneged served",
}
_ROLES = {name: role for role, names in _USUAL.items() for name in names.split()}
_BARE_TIME = ("time", "times", "timestamp", "timestamps", "datetime", "ts")
_FILLERS = (*_BARE_TIME, "at", "stamp", "utc")
_UNIT = re.compile(r"[\s_(\[/-]+(?:in[\s_])?([a-z]+)[\s)\]]*$")
_FORMAT_HINT = re.compile(r"[(\[][hmsdy:/. -]{3,}[)\]]")


def plain(name: object) -> str:
    """Drop case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _split_unit(name: str) -> tuple[str, str | None]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _FORMAT_HINT.sub("", name.strip())).casefold()
    match = _UNIT.search(text)
    if match and match[1] in SPELLINGS and match[1] != "day":
        return text[: match.start()], SPELLINGS[match[1]]
    return text, None


def unit_in(name: str) -> str | None:
    """The unit that a header such as ``"Wait (min)"`` states."""
    return _split_unit(name)[1]


def role_of(name: object) -> str | None:
    """The role that a column of this name usually has."""
    stem = plain(_split_unit(str(name))[0])
    stems = [stem, stem.removeprefix("timeof"), stem.removeprefix("time")]
    stems += [stem.removesuffix(filler) for filler in _FILLERS]
    return next((_ROLES[stem] for stem in stems if stem in _ROLES), None)


def is_bare_time(name: object) -> bool:
    """Say whether a column is called just "time", "timestamp" or the like."""
    return plain(_split_unit(str(name))[0]) in _BARE_TIME


def header_score(row: Sequence[Any], named: Sequence[str]) -> int:
    """Rate a row as the header: names that the user gave count most, then usual names."""
    cells = {cell for cell in row if isinstance(cell, str) and len(cell) < 200}
    wanted = {plain(name) for name in named}
    roles = {role_of(cell) or is_bare_time(cell) for cell in cells} - {False, "date", "outcome"}
    return 10 * len(wanted & {plain(cell) for cell in cells}) + len(roles)


def position(names: Sequence[str], name: str, argument: str) -> int:
    """Find the column that the user named."""
    found = [i for i, other in enumerate(names) if other == name]
    found = found or [i for i, other in enumerate(names) if plain(other) == plain(name)]
    if len(found) > 1:
        raise ValueError(f"{argument}: {len(found)} columns are called {name!r}. Rename all but one.")
    if not found:
        raise ValueError(
            f"{argument}: there is no column {name!r}. The columns are {list(names)}."
            + (
                ""
                if "".join([*names, str(name)]).isascii()
                else " If their letters look wrong, set encoding=."
            )
        )
    return found[0]


def assign_roles(names: Sequence[str], named: Mapping[str, str], textual: Sequence[bool]) -> dict[str, int]:
    """Map each role to a column. ``textual`` marks columns of words, which cannot be times."""
    roles = {role: position(names, name, f"{role}=") for role, name in named.items()}
    times = [roles[role] for role in (*STAMPS, *DURATIONS) if role in roles]
    if len(set(times)) < len(times):
        raise ValueError(f"One column is named for two things in {dict(named)}. Give each its own.")
    free = [i for i in range(len(names)) if i not in roles.values()]
    for role in _USUAL:
        found = [
            i for i in free if role_of(names[i]) == role and (role in ("outcome", "date") or not textual[i])
        ]
        if role == "date":
            found = [i for i in found if plain(names[i]) != "day"] or found
        needless = role in ("wait", "service", "gap") and all(stamp in roles for stamp in STAMPS)
        if role in roles or not found or needless:
            continue
        if len(found) > 1:
            raise ValueError(
                f"The columns {[names[i] for i in found]} could each be the {role}. "
                f"Choose one: {role}={names[found[0]]!r} (--{role})."
            )
        roles[role] = found[0]
    bare = [i for i in free if is_bare_time(names[i]) and not textual[i]]
    if len(bare) == 1 and not {"gap", *STAMPS} & roles.keys():
        roles["arrival"] = bare[0]
    if not {"gap", "service", *STAMPS} & roles.keys():
        raise ValueError(_unrecognised(names))
    return roles


def _unrecognised(names: Sequence[str]) -> str:
    if all(re.fullmatch(r"[\d\s:.,/TZ+-]*", name) for name in names):
        return (
            f"The table has no header: it starts with {list(names)}. Add a row such as 'arrival,start,end'."
        )
    likely = [name for name in names if name and plain(name) not in ("id", "no", "n", "index")][:3]
    call = ", ".join(f"{role}={name!r}" for role, name in zip(STAMPS, likely))
    flags = " ".join(f"--{role} {name!r}" for role, name in zip(STAMPS, likely))
    return (
        f"No column of times was recognised. The columns are {list(names)}. Name the right ones, as in "
        f"read_log(path, {call}), or {flags}. Lengths of time go in wait=, service= or gap=."
    )
