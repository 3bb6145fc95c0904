"""Strides are prefetched the first time that they are read."""

import functools

import pytest

from support.files import DataFile
from support.patterns import PREFIX, Pattern
from support.readers import by_mmap, by_read

READERS = {"read": by_read, "faults": functools.partial(by_mmap, random_advice=True)}
SHAPES = {
    "forward": list(range(20, 2020, 20)),
    "backward": list(range(2000, 0, -20)),
    "nested": [20 + 400 * row + 20 * column for row in range(8) for column in range(8)],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("way", READERS)
def test_a_stride_is_cached_before_it_is_first_read(volume, clump, way, shape):
    pages = SHAPES[shape]
    pattern = Pattern(volume.disk, DataFile.create(volume / "data", 3200), pages, READERS[way])
    pattern.run(PREFIX)
    cached = pattern.file.cached()
    assert set(pages[:PREFIX + 3]) <= cached
    # Nothing announces the end of the first row.
    assert len(cached) <= PREFIX + 20
