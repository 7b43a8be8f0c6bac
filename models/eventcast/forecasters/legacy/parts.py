"""Many draws are worked through in parts, so that a request at the limits fits a worker's memory."""

NUMBERS_AT_ONCE = 500_000


def parts_of(count: int, numbers_each: int) -> list[slice]:
    size = max(NUMBERS_AT_ONCE // max(numbers_each, 1), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
