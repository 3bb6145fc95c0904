"""The estimate of the time saved, against the clock; and the dry run."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.files import DataFile, scattered
from support.patterns import Pattern
from support.readers import by_mmap, by_read, cold_run, misses_of
from support.shell import sh


def status(disk):
    return json.loads(sh("clumpctl", "status", "--json", disk.name))


def reads(volume):
    file = DataFile.create(volume / "data", 1500)
    return lambda: by_read(file, scattered(300, file.pages)), []


def faults(volume):
    file = DataFile.create(volume / "data", 4000)
    return lambda: by_mmap(file, scattered(200, file.pages)), []


def find(volume):
    for folder in range(120):
        (volume / f"folder{folder}").mkdir()
        for name in range(10):
            (volume / f"folder{folder}/file{name}").touch()
    libraries = [word for word in sh("ldd", "/usr/bin/find").split() if word.startswith("/")]
    command = ["/usr/bin/find", volume.path, "-size", "+100"]
    loaded = [command[0], *Path("/etc").glob("ld.so.cache"), *libraries]
    return lambda: subprocess.run(command, check=True), loaded


def threads(volume):
    file = DataFile.create(volume / "data", 6000)
    pages = scattered(1200, file.pages)

    def read_side_by_side():
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda first: by_read(file, pages[first::3]), range(3)))

    return read_side_by_side, []


def timer(volume, workload, cgroup=None):
    work, of_root_disk = workload(volume)

    def warm_up():
        for path in of_root_disk:
            Path(path).read_bytes()

    return lambda: cold_run(volume.disk, work, cgroup, warm_up=warm_up).seconds


@pytest.mark.icount
@pytest.mark.parametrize("workload, in_cgroup", [
    (reads, False), (faults, False), (find, False), (reads, True), (threads, True),
])
def test_the_time_saved_is_near_what_the_clock_shows(lab, volume, workload, in_cgroup):
    """With -s it prints both."""
    run = timer(volume, workload, lab.cgroup() if in_cgroup else None)
    stock = run()
    lab.load()
    run()
    before = status(volume.disk)["saved_seconds"]
    measured = stock - run()
    estimated = status(volume.disk)["saved_seconds"] - before
    print(f"\n{stock * 1000:.1f} ms: {measured * 1000:.1f} saved, {estimated * 1000:.1f} estimated")
    assert before < 0 < stock / 3 < measured
    assert estimated == pytest.approx(measured, rel=0.35)


@pytest.mark.icount
def test_a_loss_shows_as_a_loss(lab):
    volume = lab.volume(disk=lab.disk(latency_us=20))
    run = timer(volume, reads)
    stock = run()
    lab.load(sampling=0)
    assert run() > 1.05 * stock
    assert status(volume.disk)["saved_seconds"] < -0.05 * stock
    assert " ms lost, " in sh("clumpctl", "status", volume.disk.name).splitlines()[1]


@pytest.mark.icount
def test_each_cgroup_has_its_own_figures(lab, volume, clump):
    patterns = [Pattern.on(volume, str(count), count) for count in (200, 50)]
    for pattern in patterns:
        pattern.cgroup = lab.cgroup()
        pattern.learn(2)
    odd = patterns[0].cgroup.path / 'a"b\\\x1b[2J\udcff'
    odd.mkdir()
    lab.callback(odd.rmdir)
    patterns[0].cgroup.path, parent = odd, patterns[0].cgroup.path
    patterns[0].learn(2)
    patterns[0].cgroup.path = parent

    found = status(volume.disk)
    names = [f'/{parent.name}/a"b\\\\\\u{{1b}}[2J\\xff', f"/{parent.name}",
             f"/{patterns[1].cgroup.path.name}"]
    assert [row["cgroup"] for row in found["cgroups"][:3]] == names
    assert sum(row["saved_seconds"] for row in found["cgroups"]) == pytest.approx(
        found["saved_seconds"], rel=0.01)
    metrics = sh("clumpctl", "status", "--prometheus")
    labels = f'device="{volume.disk.name}",cgroup="{names[1]}"'
    assert f"clump_cgroup_saved_seconds{{{labels}}} 0." in metrics
    assert "\x1b" not in metrics + sh("clumpctl", "status")


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_dry_run_reads_nothing_and_tells_what_it_would_have_saved(lab, kind):
    volume = lab.volume(kind)
    pattern = Pattern.on(volume)
    stock = pattern.run()
    clump = lab.load(dry_run=1)

    def read_alone():
        before, own = volume.disk.counters(), misses_of(pattern.read)
        volume.disk.settle()
        assert (volume.disk.counters() - before).pages == own >= len(pattern.pages)

    totals = [cold_run(volume.disk, read_alone).pages for _ in range(3)]
    # XFS keeps its metadata for only some of the runs, so its totals vary.
    if kind == "ext4":
        assert totals == [stock.pages] * 3
    device = clump.device(volume.disk.name)
    assert device.stat("prefetched") == device.stat("gained_us") == 0
    assert device.stat("dry_run_prefetch_used") > 1.5 * len(pattern.pages)
    assert status(volume.disk)["dry_run"]["wasted_bytes"] < 20 * 4096
    assert device.stat("dry_run_gained_us") > 400 * len(pattern.pages)

    device.set(dry_run=0)
    assert pattern.upcoming <= pattern.foreseen()
