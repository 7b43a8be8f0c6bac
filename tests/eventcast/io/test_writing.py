import csv
import io

import numpy as np
import pandas as pd
import pytest

from eventcast.io import csv_text

FORMULAS = ["=SUM(A1)", "+A1", "-1+2", "@x", "\t=1", "\r=1", " =1", "\uff1d1"]
HARMLESS = ["NA", "007", "<b>", "雨", "-1", "-0.5", "a=b", 'a,"b"\n=c']


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_cannot_become_a_formula(dtype):
    frame = pd.DataFrame({"=head": pd.Series([*FORMULAS, *HARMLESS, None], dtype=dtype), "n": -1e-7})
    header, *rows = csv.reader(io.StringIO(csv_text(frame), newline=""))
    assert header == ["'=head", "n"]
    assert [row[0] for row in rows] == [*(f"'{text}" for text in FORMULAS), *HARMLESS, ""]
    assert {float(row[1]) for row in rows} == {-1e-7}
    assert frame.iloc[0, 0] == "=SUM(A1)"


def test_cells_are_spelled_as_pandas_spells_them():
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, 1e-4, 9.9e-5, 1e10, 9_999_999_999.0, 1e16, 1e-20, 1e100, np.nan, np.inf, 5.0]
    numbers = np.concatenate([edges, (10 ** rng.uniform(-8, 18, 500) * rng.choice([-1, 1], 500)).round(6)])
    frame = pd.DataFrame({"y": numbers, "n": range(512), "flag": numbers > 1, 'a,"b"': ["雨", None, "x\ny", ""] * 128})
    frame["none"] = None
    assert csv_text(frame) == frame.to_csv(index=False, lineterminator="\r\n")
    assert csv_text(frame[:0]) == frame[:0].to_csv(index=False, lineterminator="\r\n")


def test_times_are_written_in_iso_8601():
    frame = pd.DataFrame({"time": pd.to_datetime(["2024-03-01T00:00+01:00", None]), "y": 1})
    assert csv_text(frame) == "time,y\r\n2024-03-01T00:00:00+01:00,1\r\n,1\r\n"
