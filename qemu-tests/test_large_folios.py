"""Large folios save CPU time, but one store through a shared mapping writes a whole one back."""

import mmap
import os
import random

import pytest

from support import MIB, PAGE
from support.files import ELF_MAGIC, DataFile
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, cold_run
from support.shell import sh, table

SIZE, STEP = 4 * MIB, 64 << 10
STARTS = range(0, SIZE, STEP)
SCATTERED = random.Random(0).sample(STARTS[::4], len(STARTS) // 4)


def by_faults(path, starts, mode):
    with open(path, mode) as file, mmap.mmap(file.fileno(), SIZE, prot=mmap.PROT_READ) as view:
        for start in starts:
            view[start:start + STEP:PAGE]


def by_reads(path, starts, mode):
    with open(path, mode, buffering=0) as file:
        for start in starts:
            os.pread(file.fileno(), STEP, start)


@pytest.mark.variation
@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_stores_through_a_shared_mapping_write_no_more_than_on_stock(lab, kind):
    volume = lab.volume(kind)
    cases = [(by_faults, SCATTERED, "r+b"), (by_faults, SCATTERED, "rb"),
             (by_reads, SCATTERED, "rb"), (by_faults, STARTS, "rb"), (by_reads, STARTS, "rb"),
             (by_faults, STARTS, "r+b"), (by_reads, STARTS, "r+b")]
    paths = [DataFile.create(volume / f"data{n}", SIZE // PAGE).path for n in range(len(cases))]

    def read_all():
        for path, (read, starts, mode) in zip(paths, cases):
            read(path, starts, mode)

    def bytes_dirtied(path, starts):
        """The kernel counts each folio that a task makes dirty, and writes just those."""
        before = table("/proc/self/io")["write_bytes"]
        with open(path, "r+b") as file, mmap.mmap(file.fileno(), SIZE) as view:
            for start in starts:
                view[start] ^= 1
        return table("/proc/self/io")["write_bytes"] - before

    def after_cold_runs(runs):
        for _ in range(runs):
            cold_run(volume.disk, read_all, quiet=QUIET_SECONDS)
        return [bytes_dirtied(path, starts) for path, (_, starts, _) in zip(paths, cases)]

    stock = after_cold_runs(1)
    clump = lab.load()
    ours = after_cold_runs(3)
    print(f"{stock=} {ours=}")
    assert clump.device(volume.disk.name).stat("prefetch_used") > SIZE // PAGE
    # A few pages of metadata are dirtied too.
    assert all(0 < mine <= theirs + 8 * PAGE for mine, theirs in zip(ours, stock))


@pytest.mark.parametrize("is_from_before_boot", [False, True])
def test_a_small_file_gets_large_folios_until_it_changes(lab, volume, chain, is_from_before_boot):
    lead, small = Pattern.on(volume, count=30), DataFile.create(volume / "small", 32)
    if is_from_before_boot:
        volume.unmount()
        sh("debugfs", "-w", "-R", "set_inode_field small ctime 20000101", volume.disk.path)
        volume.mount()
    for _ in range(3):
        cold_run(volume.disk, lambda: (lead.read(), small.path.read_bytes()))
    lead.run()
    assert small.cached([0]) and small.is_in_large_folio(0) == is_from_before_boot


@pytest.mark.parametrize("magic, starts, mode, gets_them", [
    (ELF_MAGIC, [0, *SCATTERED], "rb", True), (ELF_MAGIC, [0, *SCATTERED], "r+b", False),
    (b"data", [0, *SCATTERED], "rb", False), (b"data", STARTS, "rb", True),
    (b"data", STARTS, "r+b", True),
], ids=["library", "library_being_written", "data", "stream", "stream_being_written"])
def test_only_programs_and_streams_get_large_folios(volume, chain, magic, starts, mode, gets_them):
    file = DataFile.create(volume / "data", SIZE // PAGE)
    with open(file.path, "r+b") as opened:
        opened.write(magic)
    # Jumps are followed far only once confirmed. A stream is known best after its first run.
    for _ in range(1 if starts == STARTS else 3):
        cold_run(volume.disk, lambda: by_reads(file.path, starts, "rb"))
    half = len(starts) // 2
    with open(file.path, mode):
        cold_run(volume.disk, lambda: by_reads(file.path, starts[:half], "rb"))
    linuxs_own = range(starts[half - 1], starts[half - 1] + 7 * STEP)
    ahead = file.cached([start // PAGE for start in starts[half:] if start not in linuxs_own])
    assert ahead
    assert any(file.is_in_large_folio(page) for page in ahead) == gets_them
