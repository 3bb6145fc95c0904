"""Reads that somebody waits for go before prefetch."""

import dataclasses
import itertools
import os
import statistics
import time

import pytest

from support import PAGE, scenarios, syscalls
from support.files import DataFile, scattered
from support.jobs import Job
from support.patterns import PREFIX, Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run, go_cold, timed
from support.tracing import BLOCK_EVENTS, block_reads, traced


def reads_of_a_run(pattern):
    with traced(*BLOCK_EVENTS) as lines:
        pattern.run(PREFIX)
    return block_reads(lines, pattern.disk)


def test_prefetch_has_the_lowest_best_effort_priority(volume, chain):
    pattern = Pattern.on(volume)
    demand = reads_of_a_run(pattern)
    assert len(demand) >= PREFIX and not any(read.lowest_priority for read in demand)

    device = chain.device(volume.disk.name)
    pattern.learn()
    before = device.stat("prefetched")
    low = [read for read in reads_of_a_run(pattern) if read.issued and read.lowest_priority]
    assert sum(read.bytes for read in low) // PAGE >= device.stat("prefetched") - before > 0


def test_a_reader_in_the_idle_class_neither_teaches_nor_gets_prefetch(volume, clump):
    def idly(file, pages):
        syscalls.enter_idle_io_class()
        by_read(file, pages)

    pattern = Pattern.on(volume)
    device = clump.device(volume.disk.name)
    # Making the file has read metadata, in the usual class.
    device.set(reset=1)
    idle = dataclasses.replace(pattern, reader=idly).learn(2)
    assert (device.stat("clusters"), device.stat("misses")) == (0, 2 * len(pattern.pages))

    assert pattern.upcoming <= pattern.learn(2).foreseen()
    before = device.stat("prefetched")
    idle.run()
    assert device.stat("prefetched") == before


def prefetch_in_flight(reads):
    """Each issue or completion of a prefetch, with how many are in flight after it."""
    low = [read for read in reads if read.lowest_priority]
    return list(zip(low, itertools.accumulate(1 if read.issued else -1 for read in low)))


def most_in_flight(reads):
    return max(count for _, count in prefetch_in_flight(reads))


@pytest.mark.icount
def test_a_disk_that_is_bound_by_its_bandwidth_gets_few_pages_in_flight(lab, clump):
    volume = lab.volume()
    disk, file = volume.disk, DataFile.create(volume / "data", 200 * 32)
    volume.unmount()
    disk.reconfigure(500, mbps=20)
    volume.mount()
    offsets = [page * PAGE for page in scattered(198, file.pages, stride=32)]

    def read():
        with open(file.path, "rb", buffering=0) as opened:
            for offset in offsets:
                os.pread(opened.fileno(), 16 * PAGE, offset)

    for _ in range(3):
        cold_run(disk, read, quiet=QUIET_SECONDS)
    with traced(*BLOCK_EVENTS) as lines:
        cold_run(disk, read, quiet=QUIET_SECONDS)
    in_flight = [count for _, count in prefetch_in_flight(block_reads(lines, disk))]
    assert len(in_flight) > len(offsets) / 2
    # The queue has room for 24, which would take 75 ms.
    assert statistics.median(in_flight) <= 8


def test_partitions_share_the_room_in_their_disks_queue(lab, chain):
    disk = lab.disk(latency_us=20_000, queue_depth=32)
    patterns = [Pattern.on(lab.volume(disk=partition), count=300).learn(2)
                for partition in disk.partition(48, 48)]
    devices = [chain.device(pattern.disk.name) for pattern in patterns]
    before = [device.stat("prefetch_used") for device in devices]
    go_cold(disk)
    with traced(*BLOCK_EVENTS) as lines:
        for job in [lab.start(pattern.read) for pattern in patterns]:
            job.result()
    # Three quarters, and one that two workers may take at the same moment.
    assert 16 < most_in_flight(block_reads(lines, disk)) <= 25
    assert all(device.stat("prefetch_used") - used > 200 for device, used in zip(devices, before))


@pytest.mark.parametrize("depth", [4, 16])
def test_prefetch_leaves_room_in_the_queue(lab, chain, depth):
    volume = lab.volume(disk=lab.disk(latency_us=5000, queue_depth=depth))
    reads = reads_of_a_run(Pattern.on(volume).learn(2))
    assert 1 < most_in_flight(reads) < depth


@pytest.mark.icount
def test_max_rate_kbps_caps_prefetch(volume, chain):
    pattern = Pattern.on(volume, count=1000).learn(2)
    device = chain.device(volume.disk.name)

    def prefetch_rate():
        before = device.stat("prefetched")
        seconds = timed(pattern.run)
        return (device.stat("prefetched") - before) * PAGE / 1024 / seconds

    assert prefetch_rate() > 4000
    device.set(max_rate_kbps=1000)
    assert 300 < prefetch_rate() <= 1100


@pytest.mark.icount
def test_a_reader_never_waits_for_capped_prefetch(lab):
    scenario = scenarios.repeat_under_a_rate_cap(lab)
    [stock] = scenario.without_module()
    [ours] = scenario.with_module(lab.load())
    print(f"{stock=} {ours=}")
    assert ours.prefetch_used < ours.first_touches / 4
    # To wait for the cap even once would take three times as long as the whole run.
    assert ours.seconds < 2 * stock.seconds


@pytest.mark.icount
@pytest.mark.parametrize("scheduler", ["none", "mq-deadline"])
def test_a_reader_never_waits_for_prefetch_that_a_busy_disk_starves(lab, clump, scheduler):
    """Stock is no yardstick: its time varies threefold with who wins the race for a free place."""
    [ours] = scenarios.repeat_on_a_busy_disk(lab, scheduler).with_module(clump)
    assert ours.prefetch_used > 0
    # Five tasks take turns at two places.
    fair_share = scenarios.BUSY_DISK_PAGES * 0.002 * 5 / 2
    print(f"{ours=} {fair_share=}")
    assert ours.seconds <= 2 * fair_share


@pytest.mark.icount
@pytest.mark.parametrize("depth", [2, 4])
def test_a_stale_model_leaves_a_bystander_its_place_in_the_queue(lab, clump, depth):
    scenario = scenarios.bystander_of_a_stale_model(lab, depth)
    scenario.teach(clump)
    [run] = scenario.runs
    with traced(*BLOCK_EVENTS) as lines:
        run()
    prefetch = prefetch_in_flight(block_reads(lines, scenario.disk))
    assert prefetch
    # Each of the two tasks has a place while it keeps missing. Without that, hundreds take one.
    crowding = sum(read.issued and in_flight > depth - 2 for read, in_flight in prefetch)
    print(f"{crowding=}")
    assert crowding <= 60


@pytest.mark.icount
def test_a_throttled_user_does_not_starve_the_others_of_prefetch(lab, volume, chain):
    victim = Pattern.on(volume, count=300)
    victim.uid = 1000
    stock = victim.run()
    victim.learn()
    throttled = [Pattern.on(volume, f"slow{seed}", seed=seed).learn(2) for seed in range(8)]
    cgroup = lab.cgroup()
    cgroup.limit_reads(volume.disk, 20)

    go_cold(volume.disk)
    for pattern in *throttled, victim:
        pattern.file.path.stat()
    jobs = [lab.start(pattern.read, cgroup, uid=2000) for pattern in throttled]
    time.sleep(3)
    seconds = Job(lambda: timed(victim.read), uid=victim.uid).result()
    assert all(job.running() for job in jobs)
    cgroup.limit_reads(volume.disk, "max")
    assert seconds < stock.seconds / 2
