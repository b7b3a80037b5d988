import pandas as pd
import pytest

from queuezoo.data.reading.roster import read_roster

EXPECTED = {pd.Timestamp("2025-04-14 08:00"): 6, pd.Timestamp("2025-04-14 09:00"): 0}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,arrivals,servers\n2025-04-14 08:00:00,67.2,6\n2025-04-14 09:00:00,0.0,0\n", "ascii"),
        ("Next week\n\nTime;arrivals;Servers\n14.04.2025 08:00;67,2;6\n14.04.2025 09:00;0;0\n", "utf-8-sig"),
        ("time\tservers\r\n4/14/2025 8:00 AM\t6\r\n4/14/2025 9:00 AM\t0\r\n", "utf-16"),
    ],
)
def test_a_plan_that_a_spreadsheet_saved_again(text, encoding, tmp_path):
    (tmp_path / "plan.csv").write_bytes(text.encode(encoding))
    assert read_roster(tmp_path / "plan.csv").to_dict() == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,servers\n2025-04-14 08:00,6\n2025-04-14 09:00,\n", "Row 3.*whole number"),
        ("time,servers\n2025-04-14 08:00,6.5\n", "Row 2.*whole number"),
        ("time,staff\n2025-04-14 08:00,6\n", "no column 'servers'"),
        ("time,servers\n08:00,6\n09:00,7\n", "need dates"),
        ("time,servers\n01/04/2025 08:00,6\n01/04/2025 09:00,7\n", "--dayfirst"),
    ],
)
def test_no_row_is_dropped_or_guessed(text, message, tmp_path):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_roster(tmp_path / "plan.csv")
