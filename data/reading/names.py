"""The names that columns usually have, in logs, event logs and interval reports."""

import re
import unicodedata
from functools import lru_cache

from ..units import SPELLINGS

DURATIONS = ("wait", "service", "total", "gap")


def _by_name(usual: dict[str, str]) -> dict[str, str]:
    return {name: role for role, names in usual.items() for name in names.split()}


# All names here are as ``stem`` leaves them: no case, spacing or unit. A log's also lose "time" or "at".
_LOG = _by_name(
    {
        "arrival": "arrival arrivals arrive arrived arr checkin checkedin enqueue enqueued queued "
        "joined queueentry timein customerarrival callarrival received",
        "start": "start started begin began begins starts servicestart servicestarted servicebegin "
        "servicebegins startservice startofservice beginservice answer answered",
        "end": "end ended ends finish finished departure departures depart departed exit leave left "
        "completion completed serviceend serviceends serviceended endservice endofservice servicefinish "
        "checkout",
        "wait": "wait waits waiting waited queuewait queueing queuing queuetime timeinqueue waitduration "
        "qtime queueduration",
        "service": "service services serviceduration servicedurations servicelength duration durations "
        "handle handling talk processing sertime",
        "gap": "gap gaps interarrival interarrivals iat timebetweenarrivals",
        "date": "date day arrivaldate calldate visitdate",
        "outcome": "outcome disposition abandoned abandon isabandoned abandonment reneged served",
    }
)
LOG_ROLES = tuple(dict.fromkeys(_LOG.values()))
# These mean the arrival only if the column holds clock times that come before the others.
_LIKELY_ARRIVAL = re.compile(
    r"(call(start|received|placed)?|submit(ted)?|submission|created?|opened|request(ed)?|offered|entry|entered"
    r"|registered|registration)?(date)?(time|timestamp|at|on)?"
)
ADMISSION = re.compile(r".*(admi(t|ssion)|^intime$).*")
DISCHARGE = re.compile(r".*(disch|^outtime$).*")

EVENT_COLUMNS = _by_name(
    {
        "case": "case caseid caseconceptname casekey casenumber callid uniqueid ticket ticketid trace "
        "traceid sessionid visitid customerid patientid jobid requestid interactionid id",
        "event": "event eventtype eventname activity activityname conceptname action step status state",
    }
)

_THINGS = "(calls?|contacts?|visits?|visitors|customers|patients|chats|tickets|requests|jobs|orders|people)"
_HOW_MANY = "(total|n|no|num|number|noof|numberof|countof)?"
_MEAN = "(avg|average|mean)"
# For each column of an interval report, patterns from the surest to the vaguest.
REPORT_COLUMNS = {
    "count": (
        f"{_HOW_MANY}{_THINGS}?(offered|presented){_THINGS}?|nco",
        f"{_HOW_MANY}(arrivals|arrivalcount|attendances|admissions)",
        f"{_HOW_MANY}{_THINGS}?(received|incoming|inbound|entered|queued|arrived){_THINGS}?",
        f"{_HOW_MANY}{_THINGS}(count|volume)|{_HOW_MANY}{_THINGS}(?<=[se])|volume",
        "counts?|cnt|n|total|demand|frequency|freq|number",
    ),
    "answered": (f"{_HOW_MANY}{_THINGS}?(answered|handled|served|acd){_THINGS}?",),
    "handle_time": (
        f"aht|{_MEAN}?(handle|handling)(time)?{_MEAN}?",
        f"{_MEAN}?(service|talk|acd)time|{_MEAN}(service|talk|(call)?duration)|att|duration",
    ),
    "abandoned": (f"{_HOW_MANY}{_THINGS}?(aban|abn|abandon|abandons|abandoned|abandonments|lost){_THINGS}?",),
    "agents": (
        f"({_MEAN}|{_HOW_MANY})(agents|staff|servers|operators|fte|posstaff)(onduty|staffed|loggedin)?",
    ),
    "time": (
        "(interval|period|slot|bucket)?(start|begin|beginning|from)(date)?(time)?|hour(beginning|starting)",
        "(time)?(interval|period|slot|bucket|range)|halfhour|quarterhour|(date)?time|timestamp|timeofday|ts|ds",
        "hour|hr|hourofday|(hour|interval|period)end(ing)?(time)?",
    ),
}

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


def stem(name: object) -> str:
    """Drop case, spacing, punctuation and a unit."""
    return plain(_split_unit(str(name))[0])


def unit_in(name: str) -> str | None:
    """The unit that a header such as ``"Wait (min)"`` states."""
    return _split_unit(name)[1]


def role_of(name: object) -> str | None:
    """The role that a column of this name usually has in a log."""
    text = stem(name)
    stems = [text, text.removeprefix("timeof"), text.removeprefix("time")]
    stems += [text.removesuffix(filler) for filler in _FILLERS]
    return next((_LOG[text] for text in stems if text in _LOG), None)


def is_bare_time(name: object) -> bool:
    """Say whether a column is called just "time", "timestamp" or the like."""
    return stem(name) in _BARE_TIME


def is_likely_arrival(name: str) -> bool:
    """Say whether a column of clock times with this name would be the arrivals."""
    return bool(stem(name)) and (is_bare_time(name) or _LIKELY_ARRIVAL.fullmatch(stem(name)) is not None)


def report_rank(name: str, role: str) -> int | None:
    """How surely a name means ``role`` in an interval report: 0 is surest, and None is not at all."""
    if "%" in name:
        return None
    texts = (stem(name), plain(name))
    patterns = enumerate(REPORT_COLUMNS[role])
    return next((rank for rank, pattern in patterns if any(re.fullmatch(pattern, t) for t in texts)), None)


@lru_cache(maxsize=4096)  # the search for the header asks about the same cells for each delimiter
def meaning_of(name: str) -> str | None:
    """What a column of this name would hold in any kind of file, as evidence that its row is the header."""
    role = role_of(name)
    if role not in (None, "date", "outcome"):
        return role
    if is_bare_time(name):
        return "time"
    return next((role for role in REPORT_COLUMNS if report_rank(name, role) is not None), None)
