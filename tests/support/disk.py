"""A disk that fills up."""

import resource
import sys
from contextlib import contextmanager


@contextmanager
def room_for(size):
    """The system cuts each file short at `size` bytes, and fails the next write, as it does on a full disk."""
    before, bytecode = resource.getrlimit(resource.RLIMIT_FSIZE), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # Python would store cut .pyc files
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = bytecode
