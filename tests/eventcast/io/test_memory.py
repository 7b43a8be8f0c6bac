"""Formats whose libraries would hold a whole file at many times its size."""

import io
import json
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast import InputError
from eventcast.io import FileLimits, ReadOptions, Upload, json_rows, read_dataset

POOLS = []  # which must outlive whatever was allocated from them
CELLS = st.one_of(st.integers(-999, 999), st.text(' ,]["\\a\u00e9', max_size=3))


@given(st.lists(st.fixed_dictionaries({"a": CELLS}), max_size=30), st.sampled_from([None, 0, 3]), st.integers(0, 99))
def test_a_json_list_is_read_the_same_wherever_its_blocks_end(rows, indent, padding):
    text = " " * padding + json.dumps(rows, indent=indent) + "\n" * padding
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_rows, "LONGEST_LINE", 48)
        assert list(json_rows._listed(io.StringIO(text), "f")) == list(enumerate(rows, 1))


@pytest.mark.parametrize("text", ['[{"a": 1}', '[{"a": 1},]', '[{"a": 1} {"a": 2}]', '[{"a": 1}] []', '[{"a": }]'])
def test_a_broken_json_list_is_refused(text):
    with pytest.raises(InputError, match=r"not valid JSON \(row [12]: "):
        list(json_rows._listed(io.StringIO(text), "f"))


def test_a_json_list_is_not_held_whole():
    stream = io.StringIO("[" + '{"a": 1},' * 1_000_000 + "{}]")
    assert next(json_rows._listed(stream, "f")) == (1, {"a": 1})
    assert stream.tell() <= 2 * json_rows.LONGEST_LINE


@pytest.mark.parametrize(("part", "size", "words"), [("sharedStrings", 300_000, "texts"), ("styles", 20_000, "styles")])
def test_the_parts_of_a_workbook_that_are_held_whole_have_limits(part, size, words):
    openpyxl.Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(swollen := io.BytesIO(), "w") as target:
        members = {name: source.read(name) for name in source.namelist()} | {f"xl/{part}.xml": b" " * size}
        for name, content in members.items():
            target.writestr(name, content)
    options = ReadOptions(limits=FileLimits(unpacked_bytes=1_000_000))
    with pytest.raises(InputError, match=f"over the limit of .* bytes of .*{words}"):
        read_dataset(Upload("book.xlsx", swollen.getvalue()), None, options)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_column_of_remarks_is_held_about_once(kind):
    notes = [f"Reading taken by the automatic logger and checked, reference {row:07}" for row in range(200_000)]
    frame = pd.DataFrame({"time": range(len(notes)), "y": 1, "note": notes})
    upload = Upload("a", frame.to_parquet() if kind == "parquet" else frame.to_csv(index=False).encode())
    usual = pa.default_memory_pool()
    POOLS.append(pool := pa.proxy_memory_pool(usual))
    pa.set_memory_pool(pool)
    try:
        assert read_dataset(upload, None).columns == ("y",)
    finally:
        pa.set_memory_pool(usual)
    assert pool.max_memory() < 3 * sum(map(len, notes))
