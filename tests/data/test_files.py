import bz2
import gzip
import io
import lzma
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from queuezoo import data
from queuezoo.data.reading import sources

pytestmark = pytest.mark.filterwarnings("error")
FRAME = pd.DataFrame(
    {"arrival": np.arange(20) * 10.0, "start": np.arange(20) * 10.0 + 1, "who": [*"ab"] * 10}
)
FRAME["end"] = FRAME["start"] + 25
TEXT = FRAME.to_csv(index=False).encode()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook():
    buffer = io.BytesIO()
    FRAME.to_excel(buffer, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda text: zipped(**{"log.csv": text, "README.txt": "Hello", "__MACOSX/._log.csv": "\0"}),
        lambda text: zipped(**{"log.csv.gz": gzip.compress(text)}),
        lambda text: zipped(**{"log.xlsx": workbook()}),
    ],
)
def test_packed_files(pack):
    assert data.read_log(io.BytesIO(pack(TEXT))).arrival.tolist() == FRAME["arrival"].tolist()


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    FRAME.assign(tags=[["x"]] * 20).to_parquet(tmp_path / "log.parquet")
    assert data.read_log(tmp_path / "log.parquet", server="who").server.tolist() == [*"ab"] * 10
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match=r"queuezoo\[parquet\]"):
        data.read_log(tmp_path / "log.parquet")


def test_a_list_or_a_pattern_is_one_log(tmp_path):
    FRAME[:8].to_csv(tmp_path / "day2.csv", index=False)
    FRAME[8:].assign(start=lambda rest: rest["start"].mask(rest.index == 9, 0)).iloc[:, ::-1].to_csv(
        tmp_path / "day10.csv", index=False, sep=";"
    )
    FRAME[:0].to_csv(tmp_path / "day11.csv", index=False)
    for source in (tmp_path / "day*.csv", sorted(tmp_path.iterdir())):
        with pytest.warns(UserWarning, match="row 3 of .*day10.csv: start before arrival"):
            log = data.read_log(source)
        assert len(log) == 19 and log.dropped["file"].tolist() == [str(tmp_path / "day10.csv")]
    with pytest.raises(ValueError, match="'frame 1' has no column 'end'"):
        data.read_log([FRAME[:8], FRAME[8:].drop(columns="end")])
    with pytest.raises(FileNotFoundError, match="pattern"):
        data.read_log(tmp_path / "*.tsv")


@pytest.mark.parametrize("order", [1, -1])
def test_rows_in_two_exports_count_once_with_their_latest_end(order):
    early = FRAME[:12].assign(end=FRAME["end"][:12].where(FRAME["end"] < 115))
    with pytest.warns(UserWarning, match="overlap.*6 rows"):
        log = data.read_log([early, FRAME[6:]][::order])
    assert log.end.tolist() == FRAME["end"].tolist() and len(log.dropped) == 6


def test_files_of_different_customers_are_merged_or_kept_apart():
    parts = [FRAME[::2], FRAME[1::2]]
    with pytest.warns(UserWarning, match="different customers.*periods='file'"):
        assert set(data.read_log(parts).interarrival_times) == {10}
    assert set(data.read_log(parts, periods="file").interarrival_times) == {20}
    assert len(data.read_log([pd.DataFrame({"arrival": times}) for times in ([1, 5], [5, 9])])) == 4


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped(**{"log.csv": text})])
def test_the_limit_applies_after_unpacking_and_costs_little_memory(pack, monkeypatch):
    packed = pack((b"1," + b"x" * 998 + b"\n") * 40_000)
    monkeypatch.setattr(sources, "MAX_BYTES", 30 * 2**20)
    monkeypatch.setattr(sources, "_KEPT_WHILE_MEASURING", 2**20)
    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit"):
        data.read_log(io.BytesIO(packed))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**20


def test_a_packed_file_that_is_measured_first_is_still_read_whole(monkeypatch):
    monkeypatch.setattr(sources, "_KEPT_WHILE_MEASURING", 10)
    assert len(data.read_log(io.BytesIO(gzip.compress(TEXT)))) == 20


def damaged_workbooks():
    with zipfile.ZipFile(io.BytesIO(workbook())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for name in ("xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml", "[Content_Types].xml"):
        yield zipped(**members | {name: members[name][: len(members[name]) // 2]})
    yield zipped(**{name: content for name, content in members.items() if "sheet1" not in name})
    yield workbook()[:-100]


def test_damaged_files_get_a_message():
    for content in [*damaged_workbooks(), gzip.compress(TEXT)[:-20], b"PAR1 and no more"]:
        with pytest.raises(ValueError, match="not a readable|cannot be unpacked|needs pyarrow"):
            data.read_log(io.BytesIO(content))


@pytest.mark.slow
def test_the_real_files_have_their_totals(shared_data):
    log = data.read_log(shared_data / "bank_1999" / "*.txt.gz", strict=True)
    assert (len(log), log.abandoned.sum()) == (126_904, 21_252)
    assert log.counts().to_frame()[["arrivals", "abandoned"]].sum().tolist() == [126_904, 21_252]
    for name, total in (("us_bank_5min.csv", 3_230_996), ("iowa_emergency_hourly.csv", 113_475)):
        counts = data.read_counts(shared_data / name, strict=True)
        assert counts.resample("1D").to_frame()["arrivals"].sum() == total
        with pytest.raises(ValueError, match="read_counts"):
            data.read_log(shared_data / name)
