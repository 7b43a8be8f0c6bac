"""Series and event logs as people save them: the one reader behind every command, upload and data frame."""

from eventcast.files.options import FileLimits, ReadOptions
from eventcast.files.reader import read_dataset
from eventcast.files.sources import Source, Upload
from eventcast.files.times import read_time
from eventcast.files.writing import csv_text

__all__ = ["FileLimits", "ReadOptions", "Source", "Upload", "csv_text", "read_dataset", "read_time"]
