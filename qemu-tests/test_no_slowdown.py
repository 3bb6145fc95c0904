"""Reads that cannot be predicted, or need no help, get next to no wasted prefetch.

The margins are wide. The benchmark's `limits` holds the same scenarios to the exact targets.
"""

import functools

import pytest

from support import scenarios
from support.patterns import PREFIX, Pattern
from support.readers import by_mmap, by_read


def assert_reads_about_as_much_as_stock(lab, scenario):
    stock = scenario.without_module()
    ours = scenario.with_module(lab.load())
    print(f"{stock=} {ours=}")
    for mine, theirs in zip(ours, stock):
        assert mine.first_touches > 0
        assert mine.pages <= 1.25 * theirs.pages
        assert mine.requests <= 1.25 * theirs.requests


@pytest.mark.icount
@pytest.mark.parametrize("way", scenarios.READERS)
def test_random_reads_of_a_file_larger_than_memory_are_not_guessed_at(lab, way):
    assert_reads_about_as_much_as_stock(lab, scenarios.random_reads_of_a_huge_file(lab, way))


@pytest.mark.icount
@pytest.mark.parametrize("way", scenarios.READERS)
def test_random_reads_that_keep_meeting_known_pages_get_little_prefetch(lab, way):
    runs = scenarios.random_reads_of_known_pages(lab, way).with_module(lab.load())
    print(f"{runs=}")
    assert all(run.first_touches > 0 for run in runs)
    # About 1% is usual. A module that takes chance for a repeat fetches 7% or more.
    assert sum(run.prefetched for run in runs) <= 0.04 * sum(run.pages for run in runs)


@pytest.mark.icount
@pytest.mark.parametrize("step_kib", [4, 128])
def test_sequential_streams_are_not_read_past_or_in_smaller_pieces(lab, step_kib):
    assert_reads_about_as_much_as_stock(lab, scenarios.sequential_stream(lab, step_kib))


@pytest.mark.parametrize("reader", [by_read, by_mmap], ids=["fadvise", "madvise"])
def test_readers_that_declare_themselves_random_get_only_confirmed_repeats(volume, clump, reader):
    pattern = Pattern.on(volume)
    pattern.reader = functools.partial(reader, random_advice=True)
    pattern.learn()
    pattern.run(4)
    assert pattern.file.cached() == set(pattern.pages[:4])

    pattern.learn(3).run(PREFIX)
    assert pattern.upcoming <= pattern.file.cached() <= set(pattern.pages)
