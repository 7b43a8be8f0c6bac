"""Series and event logs as people save them: the one reader behind every command, upload and data frame."""

from eventcast.io.blobs import Upload
from eventcast.io.database import ResultTable, Sql
from eventcast.io.options import FileLimits, ReadOptions
from eventcast.io.reader import read_dataset
from eventcast.io.sources import Source, sources_from
from eventcast.io.times import read_time
from eventcast.io.writing import csv_text

__all__ = [
    "FileLimits",
    "ReadOptions",
    "ResultTable",
    "Source",
    "Sql",
    "Upload",
    "csv_text",
    "read_dataset",
    "read_time",
    "sources_from",
]
