"""Series and event logs as people keep them: the one reader behind every command, upload and data frame.

sources      files, folders, frames and queries, joined         formats, blobs, database, typed, workbook, delimited...
shape        which rows are data, and one row for each time     header, layout, wide
rows         each row's time and id                             times, parts, dates, ids, ends
variables    a series' columns, and then `series` on a grid     numbers, combining
log          a log's columns, and then its events by id
reader       both as one data set
"""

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
