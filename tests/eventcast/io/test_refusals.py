"""What cannot be read is refused with its file, its row and a remedy, and never with a crash."""

import contextlib
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eventcast.errors import InputError
from eventcast.io import FileLimits
from tests.support.files import csv, read

GOOD = csv("time,y", "2024-03-01,1", "2024-03-02,2", "2024-03-03,3")
FRAME = pd.read_csv(io.StringIO(GOOD), parse_dates=["time"])


def workbook(frame, *sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for sheet in sheets or ["data"]:
            frame.to_excel(writer, sheet_name=sheet, index=False)
    return buffer.getvalue()


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, data in members.items():
            packed.writestr(name, data)
    return buffer.getvalue()


REFUSALS = [
    (" \n", {}, "series.csv is empty"),
    ("time,y\n", {}, "no rows below the header"),
    (GOOD.removeprefix("time,y\n"), {}, "has no header.*--series-header time,load"),
    ("0,1\n1,2\n", {}, "has no header"),
    ("date,y\n21916,1\n21917,2\n", {}, "--time-format excel"),
    ("// " * 2000, {}, "the name of column 1 is over"),
    (FRAME[:0].to_parquet(), {}, "no rows below the header"),
    ("a,b\n1,2\n", {}, "no column is called time.*'a', 'b'.*--time-column"),
    ("sent,paid,y\n2024-03-01,2024-03-02,1\n", {}, "'sent', 'paid' could each be the time"),
    ("date,time,y\n2024-03-01,930,1\n", {}, "could each be the time"),
    ("time,y,y\n0,1,2\n", {}, "more than one column is called 'y'"),
    ("time,what\n0,a\n1,b\n", {}, "no named column of numbers.*--events"),
    ("Price,Close\nDate,\n2024-03-01,1\n", {}, "give 'column 2' a name"),
    ("time,y\n0,1\n", {}, "give --step"),
    ("Title\n\n" + GOOD + "\n2024-03-04,4,5\n", {}, "row 8: 3 cells under 2 names"),
    (GOOD + "\n,4\n2024-03-05,5\n", {}, "row 6, column 'time': there is no time"),
    (GOOD + ",4\n", {}, "row 5, column 'time': there is no time"),
    ('time,y,note\n0,1,"open\n1,2,x\n2,3,y\n', {}, "row 2: a quote is not closed"),
    ("id,time,y\na,0,1\n,1,2\n", {}, "row 3, column 'id': there is no id"),
    (f"id,time,y\n{'a' * 1001},0,1\n", {}, "over 1000 characters"),
    (GOOD + "2024-03-02,9\n", {}, "rows 3 and 5: the time 2024-03-02T00:00:00.*--aggregate"),
    ("time,site,y\n0,a,1\n0,b,2\n1,a,3\n", {}, "give --id-column site$"),
    (GOOD + "2024-03-03 12:00,9\n", {"step": "1d"}, "row 5: .*between two steps of 1d.*--step.*--aggregate"),
    ("time,y\n" + "".join(f"{row},1\n" for row in (0, 1, 2, 3, 4, 9_000_000)), {}, "rows 6 and 7: .*nearly all empty"),
    (GOOD, {"id_column": "site"}, "--id-column names 'site', but the columns are 'time', 'y'"),
    (GOOD, {"time_column": "when"}, "--time-column names 'when'"),
    (GOOD, {"columns": "z"}, "--columns names 'z'"),
    (GOOD, {"aggregate": "avg"}, "--aggregate is one of"),
    (GOOD, {"decimal": "x"}, "--decimal"),
    (GOOD, {"separator": ";;"}, "--separator"),
    (GOOD, {"time_format": "iso"}, "--time-format"),
    (GOOD, {"encoding": "rot13"}, "unknown --encoding"),
    (GOOD.replace("y", "温度").encode("gbk"), {}, "line 1: the text is not UTF-8; give its --encoding.*gbk for '温度'"),
    (GOOD.replace("y", "température 肋荡背咎肋荡").encode("gbk"), {}, "give its --encoding"),
    (GOOD.replace("y", "é") + "x", {"encoding": "ascii"}, "line 1: the text is not ascii"),
    ("time,café\n0,1\n".encode() + b"1,\xe9\n", {}, "line 3: the file mixes UTF-8"),
    ('{"time": 0, "y": 1}\n{"time": 1, "y": \n', {}, "row 2: .* is not JSON"),
    ('{"time": [0, 1], "y": [1, 2]}', {}, "not a row of a table"),
    ("[" * 100_000, {}, "not valid JSON"),
    ('{"time": 0, "y": "\\ud800"}', {}, "damaged"),
    (gzip.compress(GOOD.encode())[:-12], {}, "damaged or cut short"),
    (FRAME.to_parquet()[:-20], {}, "damaged or cut short"),
    (workbook(FRAME)[:-40], {}, "damaged or cut short"),
    (workbook(FRAME, "2023", "2024"), {}, "tables on '2023', '2024'; choose with --sheet"),
    (workbook(FRAME), {"sheet": "x"}, "no sheet 'x'; it has 'data'"),
    (archive(a=GOOD, b=GOOD), {}, "holds 'a', 'b'"),
    (b"\xd0\xcf\x11\xe0" + bytes(600), {}, r"\.xls workbook.*save it as CSV"),
    ("<!DOCTYPE html><p>Sign in", {}, "a web page"),
    ("x" * 2**21, {}, "a line of over"),
    ([1, 2], {}, "a path or a pandas frame"),
    (None, {}, "give --series, --events or both"),
]


@pytest.mark.parametrize(("series", "options", "message"), REFUSALS, ids=[message for *_, message in REFUSALS])
def test_the_message_names_the_cause(series, options, message):
    with pytest.raises(InputError, match=message):
        read(series, **options)


def test_a_code_page_is_settled_by_its_option():
    assert read(GOOD.replace("y", "温度").encode("gbk"), encoding="gbk").columns == ("温度",)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nothing\.csv: no such file"):
        read(tmp_path / "nothing.csv")
    with pytest.raises(InputError, match="cannot read"):
        read(tmp_path)


WIDE = pd.DataFrame({"time": np.arange(300), "id": np.arange(300) // 30, "y": 1, "note": "x" * 1000})
SAVED = {
    "csv": WIDE.to_csv(index=False).encode(),
    "ragged": WIDE.to_csv(index=False).encode() + b" \n",
    "gz": gzip.compress(WIDE.to_csv(index=False).encode()),
    "zip": archive(data=WIDE.to_csv(index=False)),
    "xlsx": workbook(WIDE),
    "parquet": WIDE.to_parquet(),
    "jsonl": WIDE.to_json(orient="records", lines=True).encode(),
}


@pytest.mark.parametrize("kind", SAVED)
def test_every_format_is_held_to_every_limit(kind):
    enough = {
        "file_bytes": len(SAVED[kind]),
        "unpacked_bytes": 400_000,
        "rows": 301,
        "columns": 4,
        "cells": 1204,
        "ids": 10,
    }
    assert len(read(SAVED[kind], limits=FileLimits(**enough)).histories) == 10
    for measure, limit in enough.items():
        with pytest.raises(InputError, match=f"series.csv is over the limit of {limit // 2:,} "):
            read(SAVED[kind], limits=FileLimits(**enough | {measure: limit // 2}))


def test_a_file_that_only_grows_when_unpacked_is_refused_before_its_end():
    endless = gzip.compress(b"0,1\n" * 2**18) * 8 + b"not reached"
    with pytest.raises(InputError, match="limit of 2,000,000 bytes when unpacked"):
        read(endless, limits=FileLimits(unpacked_bytes=2_000_000))


def test_gaps_count_towards_the_limit_on_cells():
    with pytest.raises(InputError, match="5,001 steps of 1, over the limit of 1,000 cells"):
        read(csv("time,y", "0,1", "1,1", "2,1", "5000,1"), limits=FileLimits(cells=1000))


PIECES = ["time", "date", "id", "type", "value", "y", "2024-03-01", "2024-03-02 10:00", "13/04/2024", "10:00", "1", "2"]
PIECES += [
    "1,5",
    "1e400",
    "-",
    "NA",
    '"',
    " ",
    "",
    "é",
    "\0",
    "Total",
    "1710428645",
    "Z",
    "year",
    "month",
    "hour",
    "true",
]
cells = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4)


@settings(max_examples=250)
@given(cells, st.lists(cells, max_size=4), st.sampled_from(",;\t "), st.sampled_from(["series", "events"]))
def test_any_text_is_read_or_refused(header, rows, separator, role):
    text = "\n".join(separator.join(row) for row in [["time", *header], *(row[: len(header) + 1] for row in rows)])
    with contextlib.suppress(InputError):
        assert read(**{role: text}).histories


@pytest.mark.parametrize("kind", ["gz", "zip", "xlsx", "parquet"])
def test_damaged_bytes_are_read_or_refused(kind):
    whole = {"gz": gzip.compress(GOOD.encode()), "zip": archive(a=GOOD), "xlsx": workbook(FRAME)}.get(
        kind
    ) or FRAME.to_parquet()
    rng, refused = np.random.default_rng(0), 0
    for _ in range(40):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(4, len(whole), 2)] = rng.integers(0, 256, 2)
        try:
            read(damaged.tobytes())
        except InputError:
            refused += 1
    assert refused
