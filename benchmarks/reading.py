"""How the readers' time and memory grow with the data."""

import gzip
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_new_process, real, show

_MEASURE = """
import re, time
from queuezoo import data
def peak():
    return int(re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1]) / 1000
before, start = peak(), time.process_time()
try:
    out['size'] = len({call})
except ValueError as error:
    out['error'] = str(error)
out |= {{'seconds': time.process_time() - start, 'MB': peak() - before}}
"""


def _measured(call):
    """The CPU time of a call in a new process, and the memory that it adds."""
    return in_new_process(_MEASURE.format(call=call))


def _bank(folder, copies):
    """The four months, and copies of them in later years."""
    for month in sorted(real("bank_1999").glob("*.gz")):
        text = gzip.decompress(month.read_bytes())
        for copy in range(copies):
            moved = re.sub(rb"\t99(\d{4})\t(?=\d+:)", b"\t%02d\\1\t" % ((99 + copy) % 100), text)
            (folder / f"{copy}_{month.name}").write_bytes(gzip.compress(moved, 1))
    return f"data.read_log({str(folder / '*.gz')!r})"


def _counts(name):
    def write(folder, copies):
        frame = pd.read_csv(real(name), parse_dates=[0])
        time = frame.columns[0]
        later = [frame.assign(**{time: frame[time] + pd.Timedelta(weeks=105 * n)}) for n in range(copies)]
        pd.concat(later).to_csv(folder / name, index=False)
        return f"data.read_counts({str(folder / name)!r})"

    return write


def _events(folder, copies):
    rng, size = np.random.default_rng(1), 30_000 * copies
    arrival = rng.exponential(30, size).cumsum()
    start = arrival + rng.exponential(20, size)
    steps = {"arrived": arrival, "started": start, "ended": start + rng.exponential(180, size)}
    frame = pd.concat(pd.DataFrame({"case": range(size), "event": k, "time": t}) for k, t in steps.items())
    frame["time"] = pd.Timestamp("2024-04-08") + pd.to_timedelta(frame["time"].round(), "s")
    frame.sort_values("time").to_csv(folder / "events.csv", index=False)
    return f"data.read_events({str(folder / 'events.csv')!r})"


def growth():
    sources = {
        "Bank, 4 months in gzip": _bank,
        "US bank, 5-minute counts": _counts("us_bank_5min.csv"),
        "Emergency department, hourly counts": _counts("iowa_emergency_hourly.csv"),
        "Simulated events": _events,
    }
    rows = []
    for name, write in sources.items():
        found = []
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                found.append(_measured(write(Path(folder), copies)))
        one, ten = found
        if "error" in one | ten:
            raise RuntimeError((one | ten)["error"])
        rows.append(
            {
                "Data": name,
                "Customers or intervals": f"{one['size']:,}",
                "CPU s": one["seconds"],
                "MB": one["MB"],
                "Time at 10 times the size": ten["seconds"] / one["seconds"],
                "Memory at 10 times the size": ten["MB"] / one["MB"],
            }
        )
    show("Reading, and its growth as a multiple", rows)


def refusing():
    """A gzip of 8 GB, made of members that each unpack to 16 MB."""
    rows = []
    for name, line in (
        ("Short rows", b"1,2\n"),
        ("Long rows", b"1," + b"x" * 4093 + b"\n"),
        ("One line", b"0"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "large.gz"
            path.write_bytes(gzip.compress(line * (2**24 // len(line))) * 512)
            found = _measured(f"data.read_log({str(path)!r})")
        if "limit" not in found.get("error", ""):
            raise RuntimeError(f"{name} was not refused for its size: {found}")
        rows.append({"8 GB of": name, "CPU s": found["seconds"], "MB": found["MB"]})
    show("Refusing a file that is too large once unpacked", rows)
