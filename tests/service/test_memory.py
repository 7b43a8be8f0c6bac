"""benchmarks/memory.py measures the peaks themselves."""

import platform

import pytest

from eventcast_service.memory import Trimmer, resident_bytes


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have no trim")
def test_memory_that_the_allocator_keeps_is_given_back():
    trimmer = Trimmer()
    blocks = [b"x" * (50_000 + number) for number in range(2_000)]
    survivors = blocks[::50]  # which pin the heap, as cached replies do
    del blocks
    held = resident_bytes()
    trimmer.trim_if_grown()
    assert held - resident_bytes() > 50e6
    assert all(block.count(b"x") == len(block) for block in survivors)
