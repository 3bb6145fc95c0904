"""Readers only append to a log, and a worker learns from it."""

import os
import threading

import pytest

from support import PAGE, PAGE_SCALE
from support.files import DataFile, holes, scattered
from support.patterns import Pattern
from support.readers import by_read, cold_run
from support.tracing import fields_of, traced


@pytest.mark.usefixtures("unsampled")
def test_the_reader_does_not_learn_itself(volume, chain):
    pattern = Pattern.on(volume)
    with traced("clump/clump_access") as lines:
        pattern.run()
    assert len(lines) >= len(pattern.pages)
    assert all(line.lstrip().startswith(("kworker/", "<...>")) for line in lines)


@pytest.mark.icount
@pytest.mark.usefixtures("unsampled")
def test_64_threads_are_all_learned_from_and_prefetched_for(lab, chain):
    volume = lab.volume(disk=lab.disk(size_mib=256 * PAGE_SCALE))
    pattern = Pattern.on(volume, count=64 * 60)

    def read_in_threads():
        descriptor = os.open(pattern.file.path, os.O_RDONLY)

        def read(pages):
            for page in pages:
                os.pread(descriptor, 1, page * PAGE)

        threads = [threading.Thread(target=read, args=[pattern.pages[at::64]]) for at in range(64)]
        for step in threading.Thread.start, threading.Thread.join:
            for thread in threads:
                step(thread)

    for _ in range(4):
        cold_run(volume.disk, read_in_threads)
    stats = chain.device(volume.disk.name).stats()
    print(stats)
    assert stats["first_touches"] == 4 * len(pattern.pages)
    assert stats["prefetch_used"] > 0
    assert stats["dropped"] < stats["first_touches"] / 20


@pytest.mark.wide
@pytest.mark.usefixtures("unsampled")
def test_misses_on_many_cpus_at_once_are_each_counted(lab, volume, chain):
    device, misses = chain.device(Pattern.on(volume).learn().disk.name), 120
    for round in range(3):
        files = [holes(volume / f"holes{round}-{number}") for number in range(12)]
        pages = scattered(300, files[0].pages, stride=512)
        for job in [lab.start(lambda: by_read(file, pages)) for file in files]:
            job.result()
        misses += len(files) * len(pages)
        assert (device.stat("misses"), device.stat("hits")) == (misses, 0)


@pytest.mark.usefixtures("unsampled")
def test_a_stream_of_small_unaligned_reads_makes_few_events(volume, clump):
    file = DataFile.create(volume / "stream", 8192)

    def read_as_tar_does():
        with open(file.path, "rb", buffering=0) as opened:
            while opened.read(10240):
                pass

    with traced("clump/clump_access") as lines:
        cold_run(volume.disk, read_as_tar_does)
        assert clump.device(volume.disk.name).stat("first_touches") > file.pages * 0.9
    assert 0 < len(fields_of(lines, "clump_access")) < file.pages / 10
