import csv
import io
import json

import pandas as pd
import pytest

from eventcast.errors import InputError
from eventcast.files import csv_text, write_frame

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


def test_each_format_holds_the_same_rows(tmp_path):
    frame = pd.DataFrame(
        {"time": pd.to_datetime(["2024-03-01T00:00+01:00", None]), "type": ["雨", "=1"], "y": [1e-20, None]}
    )
    for ending in ("csv", "parquet", "json", "JSONL"):
        write_frame(frame, tmp_path / f"out.{ending}")
    rows = [{"time": "2024-03-01T00:00:00+01:00", "type": "雨", "y": 1e-20}, {"time": None, "type": "=1", "y": None}]
    assert json.loads((tmp_path / "out.json").read_bytes()) == rows
    assert [json.loads(line) for line in (tmp_path / "out.JSONL").read_bytes().splitlines()] == rows
    assert pd.read_parquet(tmp_path / "out.parquet").type.tolist() == ["雨", "=1"]
    expected = "\ufefftime,type,y\r\n2024-03-01T00:00:00+01:00,雨,1e-20\r\n,'=1,\r\n"
    assert (tmp_path / "out.csv").read_bytes().decode() == expected


@pytest.mark.parametrize(("name", "message"), [("out.xls", "which format"), ("no/out.csv", "cannot write")])
def test_a_file_that_cannot_be_written_is_an_input_error(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_frame(pd.DataFrame({"y": [1]}), tmp_path / name)
