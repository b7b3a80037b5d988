"""Asterisk's ``queue_log``: an event a line, as time|call|queue|agent|event|details."""

import io
import re

import numpy as np
import pandas as pd

from .cells import convert, texts
from .messages import few
from .table import Table
from .visits import Event, Step

_FIELDS = ["time", "callid", "queue", "agent", "event"]
# A spreadsheet may have changed the bars to another delimiter, which is the group.
_LINE = re.compile(
    r"(?:\d{9,10}(?:\.\d+)?|\d{4}-\d\d-\d\d[ T][\d:.]+)([|,;\t])(?:.*?\1){3} ?[A-Z_]{3,}(?:\1.*)?"
)
_STEPS = {
    "ENTERQUEUE": Step.ARRIVAL,
    "CONNECT": Step.START,
    **dict.fromkeys(
        ("COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER"), Step.END
    ),
    # The caller hung up, pressed a key, or was put out because time ran out or no agent was left.
    **dict.fromkeys(("ABANDON", "EXITWITHKEY", "EXITWITHTIMEOUT", "EXITEMPTY"), Step.ABANDON),
    # The agent hung up during the announcement, or could not be joined to the caller.
    **dict.fromkeys(("AGENTDUMP", "SYSCOMPAT"), Step.ABANDON_IF_LAST),
}


def table_of(text: bytes) -> Table | None:
    """Return the events, if the file has this shape."""
    lines = text[:20_000].decode(errors="ignore").replace('"', "").split("\n")[:50]
    matches = [_LINE.fullmatch(line.strip()) for line in lines if line.strip()]
    delimiters = [match[1] for match in matches if match]
    has_header = re.search("callid|event", lines[0], re.IGNORECASE)
    if 2 * len(delimiters) <= len(matches) or has_header:
        return None
    if not re.search(rb"\b(ENTERQUEUE|QUEUESTART|ADDMEMBER|CONFIGRELOAD|COMPLETE(AGENT|CALLER))\b", text):
        return None
    cells = pd.read_csv(
        # Lines differ in length, and pandas goes by the first. A name may hold a lone quotation mark.
        io.BytesIO(4 * delimiters[0].encode() + b"\n" + text.replace(b'"', b"")),
        sep=delimiters[0],
        names=range(len(_FIELDS)),
        usecols=range(len(_FIELDS)),
        index_col=False,
        dtype=object,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
    )
    return Table.of(_FIELDS, cells, np.arange(len(cells)))


def events_of(table: Table) -> Event | None:
    """Return the meaning of each row, if this is the log or an export of its database table."""
    time, call, agent, event = (table.find(name) for name in ("time", "callid", "agent", "event"))
    queue = table.find("queuename", "queue")
    if time is None or call is None or queue is None or agent is None or event is None:
        return None
    steps = convert(table[event], lambda name: _STEPS.get(str(name).upper(), Step.OTHER), int)
    if not np.any(steps == Step.ARRIVAL) and table.names != _FIELDS:
        return None
    notes = ["read as Asterisk's queue_log"]
    queues = sorted(set(texts(table[queue].iloc[steps == Step.ARRIVAL])) - {None})
    if len(queues) > 1:
        notes.append(
            f"the file has the queues {few(queues)}; where={{{table.names[queue]!r}: ...}} picks some"
        )
    if put_out := convert(table[event], lambda name: name in ("EXITWITHTIMEOUT", "EXITEMPTY"), bool).sum():
        notes.append(f"the file's {put_out:,} calls that were put out of a queue count as abandoned")
    return Event(
        steps,
        ends_unserved=np.zeros(len(table), bool),
        case=[call, queue],  # one call may pass through several queues, and is a customer of each
        label=[event],
        time=time,
        server=agent,
        in_order=True,
        notes=tuple(notes),
    )
