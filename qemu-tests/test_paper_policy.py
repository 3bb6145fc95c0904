"""The paper's policy: after a miss, one window from the start of the likeliest next chunk."""

import math

import pytest

from support import PAGE
from support.files import DataFile
from support.readers import by_read, cold_run, patiently
from support.shell import get

CHUNK = 8
A, B, C, D = (chunk * CHUNK for chunk in (40, 10, 25, 60))


@pytest.fixture
def paper(lab):
    return lab.load(policy="paper", chunk_size=CHUNK, window_size=CHUNK, launch_prefetch=0)


@pytest.fixture
def file(volume):
    return DataFile.create(volume / "data", D + 3)


@pytest.fixture
def read_cold(volume, file):
    return lambda *pages: cold_run(volume.disk, lambda: by_read(file, pages))


def test_the_window_size_is_honoured(volume, paper, file, read_cold):
    longest_kb = int(get(volume.disk.sysfs / "queue/max_sectors_kb"))
    alone = read_cold(A)
    read_cold(A, B + 5, C)
    for window in 1, 3, CHUNK, 3 * CHUNK:
        paper.set(window_size=window)
        cost = read_cold(A)
        assert file.cached() == {A, *range(B, B + window)}
        assert cost.pages == alone.pages + window
        merged = math.ceil(window / (longest_kb * 1024 // PAGE))
        assert cost.requests == alone.requests + merged, "the window's pages were not merged"


def test_the_most_frequent_successor_is_fetched(paper, file, read_cold):
    for successor in B, B, C:
        read_cold(A, successor)
    read_cold(A)
    assert file.cached() == {A, *range(B, B + CHUNK)}


def test_of_equally_frequent_successors_the_latest_is_fetched(paper, file, read_cold):
    for successor in B, C:
        read_cold(A, successor)
    read_cold(A)
    assert file.cached() == {A, *range(C, C + CHUNK)}


def test_hits_teach_but_set_off_nothing(volume, paper, file, read_cold):
    cold_run(volume.disk, lambda: by_read(file, [C, A, D, A, B, A, B]))
    cold_run(volume.disk, lambda: patiently(volume.disk)(file, [C, A]))
    assert file.cached() == {C, *range(A, A + CHUNK)}
    read_cold(A)
    assert file.cached() == {A, *range(B, B + CHUNK)}


def test_prefetch_stops_at_the_end_of_the_file(volume, paper, file, read_cold):
    paper.set(window_size=64)
    alone = read_cold(A)
    read_cold(A, D)
    assert read_cold(A).pages == alone.pages + 3
    assert paper.device(volume.disk.name).stat("prefetched") == 3
