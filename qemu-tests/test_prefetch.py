"""The chain learns scattered reads and has them cached before they are asked for."""

import hashlib
import mmap
import os
from pathlib import Path

import pytest

from support import PAGE
from support.files import DataFile, scattered
from support.jobs import Job, run_unrelated
from support.patterns import AHEAD, PREFIX, Pattern
from support.readers import by_mmap, by_read, cold_run, go_cold, misses_of, patiently
from support.shell import get, put, wait_until


def test_a_learned_pattern_is_cached_before_it_is_read(volume, chain):
    pattern = Pattern.on(volume)
    unlearned = pattern.run(PREFIX)
    assert pattern.file.cached() == set(pattern.pages[:PREFIX])

    pattern.learn()
    learned = pattern.run(PREFIX)
    cached = pattern.file.cached()
    assert pattern.upcoming <= cached <= set(pattern.pages)
    assert learned.pages - unlearned.pages == len(cached) - PREFIX


def test_a_pattern_of_page_faults_is_learned(volume, chain):
    # Each fault reads the 32 pages around it.
    pattern = Pattern.on(volume, count=PREFIX + AHEAD, stride=48)
    pattern.reader = by_mmap
    assert not pattern.foreseen()
    assert set(pattern.pages[PREFIX:PREFIX + 4]) <= pattern.learn(2).foreseen()


def test_nothing_is_prefetched_or_counted_while_disabled(volume, chain):
    pattern = Pattern.on(volume)
    unlearned = pattern.run(PREFIX)
    pattern.learn()
    device = chain.device(volume.disk.name)

    chain.set(enabled=0)
    before = device.stats()
    assert pattern.run(PREFIX).pages == unlearned.pages
    assert pattern.file.cached() == set(pattern.pages[:PREFIX])
    assert device.stats() == before
    assert device.get("state") == "disabled"

    device.set(enabled=1)
    assert pattern.upcoming <= pattern.foreseen()


def test_nothing_is_learned_while_disabled(volume, chain):
    chain.set(enabled=0)
    pattern = Pattern.on(volume).learn(2)
    chain.set(enabled=1)
    assert not pattern.foreseen()


def test_the_chain_leads_into_files_whose_inodes_were_evicted(volume, chain):
    files = [DataFile.create(volume / f"file{number}", 1) for number in range(PREFIX + AHEAD)]

    def read(count):
        for file in files[:count]:
            by_read(file, [0])

    cold_run(volume.disk, lambda: read(len(files)))
    cold_run(volume.disk, lambda: read(PREFIX))
    assert [file.path.name for file in files[PREFIX:PREFIX + 8] if not file.cached()] == []


def test_two_interleaved_readers_both_learn(volume, chain):
    patterns = [Pattern.on(volume, f"data{seed}", seed=seed) for seed in (1, 2)]

    def take_turns():
        batons = [os.pipe(), os.pipe()]

        def in_turn(side):
            for page in patterns[side].pages:
                os.read(batons[side][0], 1)
                yield page
                os.write(batons[1 - side][1], b".")

        jobs = [Job(lambda: by_read(patterns[side].file, in_turn(side))) for side in (0, 1)]
        os.write(batons[0][1], b".")
        for job in jobs:
            job.result()

    cold_run(volume.disk, take_turns)
    for pattern, other in patterns, reversed(patterns):
        assert pattern.upcoming <= pattern.foreseen()
        # Both began where their parent stood, so a few steps into the other are a fair guess.
        assert not other.file.cached(other.pages[AHEAD:])


def test_two_devices_stay_apart(lab, chain):
    volumes = [lab.volume(), lab.volume()]
    patterns = [Pattern.on(volume, seed=seed) for seed, volume in enumerate(volumes)]
    assert len({pattern.file.path.stat().st_ino for pattern in patterns}) == 1
    for pattern in patterns:
        pattern.learn()

    for pattern, other in patterns, reversed(patterns):
        idle = other.disk.counters()
        assert pattern.upcoming <= pattern.foreseen()
        assert other.disk.counters() == idle

    chain.device(volumes[0].disk.name).set(reset=1)
    assert not patterns[0].foreseen()
    assert patterns[1].upcoming <= patterns[1].foreseen()


def test_good_prefetch_does_not_erase_its_own_chain(volume, chain):
    assert (pattern := Pattern.on(volume)).upcoming <= pattern.learn(8).foreseen()


def test_one_new_read_does_not_cut_the_chain(volume, chain):
    pattern = Pattern.on(volume).learn(2)
    upcoming = pattern.upcoming
    pattern.pages.insert(PREFIX // 2, pattern.pages[0] + 2)
    pattern.run(PREFIX + 1)
    assert upcoming <= pattern.file.cached()


def test_a_changed_pattern_is_relearned_within_three_runs(volume, chain):
    pattern = Pattern.on(volume).learn(5)
    pattern.pages = scattered(len(pattern.pages), pattern.file.pages, seed=1)
    pattern.learn(3)
    device = chain.device(volume.disk.name)
    before = device.stat("misses")
    pattern.reader = patiently(volume.disk)
    pattern.run()
    assert device.stat("misses") - before < len(pattern.pages) / 4
    # The old successors are still in the rows, so the chain does not dare to go as far.
    assert set(pattern.pages[PREFIX:PREFIX + 8]) <= pattern.foreseen()


@pytest.mark.parametrize("strategy", ["greedy", "path", "amortized"])
def test_each_strategy_runs_ahead(lab, volume, strategy):
    lab.load(launch_prefetch=0, strategy=strategy)
    pattern = Pattern.on(volume).learn(2)
    assert pattern.upcoming <= pattern.foreseen()


def test_checksums_match_after_prefetch(volume, clump):
    data = os.urandom(500 * PAGE + 123)
    (volume / "data").write_bytes(data)
    order = scattered(124, 504) + list(range(501))

    def checksum():
        with open(volume / "data", "rb", buffering=0) as opened:
            found = {page: os.pread(opened.fileno(), PAGE, page * PAGE) for page in order}
        whole = b"".join(found[page] for page in sorted(found))
        assert hashlib.sha256(whole).digest() == hashlib.sha256(data).digest()

    for _ in range(3):
        cold_run(volume.disk, checksum)
    assert clump.device(volume.disk.name).stat("prefetch_used") > 0


def test_stats_agree_with_the_disk_and_the_reader(volume, chain):
    pattern = Pattern.on(volume).learn()
    device = chain.device(volume.disk.name)
    first = device.stats()
    assert (first["misses"], first["hits"], first["prefetched"]) == (len(pattern.pages), 0, 0)

    pattern.reader = patiently(volume.disk)
    go_cold(volume.disk)
    # With the file's metadata cached, all that the disk reads is the file's.
    pattern.file.path.stat()
    before = volume.disk.counters()
    missed = run_unrelated(lambda: misses_of(lambda: pattern.read(PREFIX)))
    from_disk = (volume.disk.counters() - before).pages
    change = {name: value - first[name] for name, value in device.stats().items()}
    assert 0 < change["misses"] == missed < PREFIX < from_disk
    assert change["first_touches"] == PREFIX
    assert change["prefetch_used"] == change["hits"] == PREFIX - missed
    assert change["prefetched"] == from_disk - missed
    assert change["prefetch_unused"] == from_disk - PREFIX
    assert change["prefetch_unused"] == len(pattern.file.cached(pattern.pages[PREFIX:]))


@pytest.mark.skipif(PAGE != 4096, reason="khugepaged reads no file in that guest")
def test_what_khugepaged_reads_is_neither_missed_nor_learned(lab, volume, chain):
    file = DataFile.create(volume / "data", 2048)
    pause = Path("/sys/kernel/mm/transparent_hugepage/khugepaged/scan_sleep_millisecs")
    lab.callback(put, pause, get(pause))
    go_cold(volume.disk)
    before = volume.disk.counters()
    with (open(file.path, "rb") as opened,
          mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as view):
        view[0]
        view.madvise(mmap.MADV_HUGEPAGE)
        put(pause, 10)
        wait_until(lambda: (volume.disk.counters() - before).pages > 500, "khugepaged to read")
    device = chain.device(volume.disk.name)
    assert (device.stat("misses"), device.stat("clusters")) == (1, 1)


@pytest.mark.icount
@pytest.mark.parametrize("latency_us", [200, 4000])
def test_the_time_of_a_miss_is_measured(lab, chain, latency_us):
    volume = lab.volume(disk=lab.disk(latency_us=latency_us))
    Pattern.on(volume, count=1000).learn()
    measured_us = int(chain.device(volume.disk.name).get("costs/miss_ns")) / 1000
    assert 0.8 * latency_us < measured_us < 1.5 * latency_us
