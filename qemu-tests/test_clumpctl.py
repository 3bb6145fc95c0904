"""clumpctl against a real kernel: record, status, top, and the simulator's readahead."""

import ctypes
import json
import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support import PAGE, PAGE_SCALE
from support.files import DataFile, scattered
from support.module import CLUMPCTL
from support.readers import QUIET_SECONDS, by_mmap, by_read, cold_run, wait_removed
from support.shell import get, put, sh, wait_until

TRACEFS = Path("/sys/kernel/tracing")


def clumpctl_json(*arguments, stdin=""):
    return [json.loads(line) for line in sh(CLUMPCTL, *arguments, stdin=stdin).splitlines()]


@pytest.fixture
def tracefs():
    """Also checks that the recorder leaves nothing behind."""
    if not (TRACEFS / "instances").exists():
        sh("mount", "-t", "tracefs", "tracefs", TRACEFS)
    yield
    assert "clumpctl" not in get(TRACEFS / "dynamic_events")
    assert not list(TRACEFS.glob("instances/clumpctl*"))


def start_recording(lab, trace, *options):
    recorder = subprocess.Popen([CLUMPCTL, "record", "--json", "-o", trace, *options],
                                stdout=subprocess.PIPE, text=True)
    lab.callback(recorder.kill)
    switch = TRACEFS / f"instances/clumpctl_{recorder.pid}/tracing_on"
    # The trace is made after the instance was switched off for its set-up.
    wait_until(lambda: trace.exists() and get(switch) == "1", "the recording to start", 120)
    return recorder


def stop_recording(recorder):
    recorder.send_signal(signal.SIGINT)
    summary, _ = recorder.communicate()
    assert recorder.returncode == 0
    return json.loads(summary)


def accesses(trace):
    """Each as (parent, first, pages, kind)."""
    rows = (line.split() for line in trace.read_text().splitlines())
    return [(int(row[2]), int(row[8]), int(row[9]), row[10]) for row in rows
            if len(row) == 11 and row[0] != "#"]


@pytest.mark.parametrize("options, last_read", [
    pytest.param([], 50, marks=pytest.mark.stock_kernel("the debug kernel has no BTF")),
    (["--no-probes"], 100),
])
def test_record_writes_each_read_once(tracefs, volume, tmp_path, options, last_read):
    file = DataFile.create(volume / "data", 250)
    trace = tmp_path / "trace"
    reader = f"dd if={file.path} of=/dev/null bs={100 * PAGE} status=none"
    [summary] = clumpctl_json("record", "--json", "-o", trace, "--only", volume.path, *options,
                              "--", *reader.split())

    # A trace counts in pages of 4 KiB on any machine.
    assert [access[1:] for access in accesses(trace)] == [
        (first * PAGE_SCALE, pages * PAGE_SCALE, "read")
        for first, pages in [(0, 100), (100, 100), (200, last_read)]]
    assert all(parent > 0 for parent, *_ in accesses(trace))
    assert (summary.pop("openings") > 0) == (not options)
    assert summary == {"requests": 3, "pages": (200 + last_read) * PAGE_SCALE, "lost_events": 0}
    assert trace.stat().st_mode & 0o777 == 0o600


def test_a_recording_of_reads_and_faults_feeds_the_simulator(tracefs, lab, volume, tmp_path):
    file = DataFile.create(volume / "data", 1024)
    pages = scattered(100, file.pages)
    trace = tmp_path / "trace.zst"
    recorder = start_recording(lab, trace, "--only", volume.path)
    cold_run(volume.disk, lambda: by_read(file, pages))
    cold_run(volume.disk, lambda: by_mmap(file, pages[:1], random_advice=True))
    summary = stop_recording(recorder)

    [none] = clumpctl_json("sim", trace, "--policy", "none", "--json")
    assert summary["requests"] == none["requests"] > 100
    assert none["format"] == "clump" and none["hits"] >= 1
    assert 100 <= none["misses"] / PAGE_SCALE <= 116


def test_record_goes_on_without_a_probe_that_the_kernel_refuses(tracefs, lab, volume, tmp_path):
    file = DataFile.create(volume / "data", 1)
    trace = tmp_path / "trace"
    # The recorder takes over the shell's process ID, and finds its probe's name in use.
    script = f"""echo "p:clumpctl_$$/open vfs_statx" >>{TRACEFS}/dynamic_events
        exec {CLUMPCTL} record --json -o {trace} --only {volume.path} -- cp {file.path} /dev/null"""
    recorder = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True)

    assert "recording goes on without openings" in recorder.stderr
    summary = json.loads(recorder.stdout)
    assert summary["openings"] == 0 and summary["requests"] > 0


@pytest.mark.icount
def test_a_recorded_launch_is_replayed_in_simulation(tracefs, lab, volume, tmp_path):
    """With -s it prints the comparison that docs/evaluation.md quotes."""
    def install(target):
        program = shutil.copy("/usr/bin/busybox", target / "md5sum")
        assets = [DataFile.create(target / str(number), 1).path for number in range(200)]
        return lambda: subprocess.run([program, *assets], stdout=subprocess.DEVNULL, check=True)

    # At a random address, the program's faults would map other pages in each run.
    randomness = "/proc/sys/kernel/randomize_va_space"
    lab.callback(put, randomness, get(randomness))
    put(randomness, 0)
    launch, trace = install(volume), tmp_path / "trace"
    recorder = start_recording(lab, trace, "--only", volume.path)
    for _ in range(2):
        cold_run(volume.disk, launch, quiet=QUIET_SECONDS)
    assert stop_recording(recorder)["lost_events"] == 0

    program = str((volume / "md5sum").stat().st_ino)
    rows = [line.split() for line in trace.read_text().splitlines()]
    assert [row[6] for row in rows if row[-1] == "exec"] == [program] * 2
    stock_first, first, stock, second = clumpctl_json(
        "sim", trace, "--policy", "readahead,adaptive", "--cache", "1GiB", "--latency", "500us",
        "--report", "each", "--json")
    assert (first["launches"], second["launches"]) == (0, 1)
    assert stock_first["misses"] == pytest.approx(stock["misses"], rel=0.1)
    assert stock["misses"] >= 200 and second["misses"] < 20
    assert second["wait_removed"] > 0.8 and second["bytes_read"] <= 1.1 * stock["bytes_read"]
    recorded_wait_ms = sum(int(row[4]) for row in rows if row[-1] in ("read", "map")) / 1000
    assert stock["waited_ms"] == pytest.approx(recorded_wait_ms / 2, rel=0.25)

    def timed_run(disk, work):
        # The program's libraries are the root disk's.
        return cold_run(disk, work, quiet=QUIET_SECONDS, warm_up=lambda: sh("busybox", "true"))

    fast = lab.volume(disk=lab.disk(latency_us=0))
    no_latency = timed_run(fast.disk, install(fast))
    live_stock = timed_run(volume.disk, launch)
    lab.load()
    _, live = (timed_run(volume.disk, launch) for _ in range(2))
    live_removed = wait_removed(live_stock, live, no_latency)
    print(f"\nlive: {(live_stock.seconds - no_latency.seconds) * 1000:.1f} ms of wait, "
          f"{live_removed:.1%} removed, {live_stock.pages} and {live.pages} pages read"
          f"\nsimulated: {stock['waited_ms']:.1f} ms of wait, "
          f"{second['wait_removed']:.1%} removed, "
          f"{stock['bytes_read'] // PAGE} and {second['bytes_read'] // PAGE} pages read")
    assert second["wait_removed"] == pytest.approx(live_removed, abs=0.15)


def test_lost_events_are_counted_and_reach_the_simulator(tracefs, lab, volume, tmp_path):
    file = DataFile.create(volume / "data", 16)
    trace = tmp_path / "trace"
    recorder = start_recording(lab, trace, "--only", volume.path, "--buffer-kb", "4")
    recorder.send_signal(signal.SIGSTOP)
    by_read(file, [3, 9] * 2500)
    recorder.send_signal(signal.SIGCONT)
    summary = stop_recording(recorder)

    assert summary["lost_events"] > 4000
    assert 5000 <= summary["requests"] + summary["lost_events"] < 5500
    [none] = clumpctl_json("sim", trace, "--policy", "none", "--json")
    assert none["lost_events"] == summary["lost_events"]


def test_the_next_recording_cleans_up_after_a_killed_one(tracefs, lab, tmp_path):
    killed = start_recording(lab, tmp_path / "first")
    killed.kill()
    killed.wait()
    assert (TRACEFS / f"instances/clumpctl_{killed.pid}").exists()
    sh(CLUMPCTL, "record", "-o", tmp_path / "second", "--duration", "0.1")


def test_record_needs_root(tracefs):
    refused = subprocess.run([CLUMPCTL, "record"], user=65534, capture_output=True, text=True)
    assert refused.returncode == 1 and "needs root" in refused.stderr


def test_status_follows_a_device_from_learning_to_prefetching(volume, chain):
    file = DataFile.create(volume / "data", 2048)
    pages = scattered(200, file.pages)
    name = volume.disk.name

    cold_run(volume.disk, lambda: by_read(file, pages))
    assert f"{name}: active (ext4" in sh(CLUMPCTL, "status")
    cold_run(volume.disk, lambda: by_read(file, pages))
    [status] = clumpctl_json("status", "--json", name)
    stats = chain.device(name).stats()
    assert status["stats"] == stats and status["accuracy"] > 0.9
    assert status["settings"]["policy"] == "adaptive"
    metric = f'clump_prefetched_pages_total{{device="{name}"}} {stats["prefetched"]}\n'
    assert metric in sh(CLUMPCTL, "status", "--prometheus")

    chain.device(name).set(enabled=0)
    by_anyone = subprocess.run([CLUMPCTL, "status", name], user=65534, capture_output=True)
    assert b"switched off" in by_anyone.stdout


def test_top_sees_reads_as_they_happen(lab, volume, chain):
    file = DataFile.create(volume / "data", 1024)
    cold_run(volume.disk, lambda: by_read(file, [0]))
    chain.device(volume.disk.name)
    top = subprocess.Popen([CLUMPCTL, "top", "--json", "-i", "0.2"], stdout=subprocess.PIPE)
    lab.callback(top.kill)
    refreshes = (row for row in map(json.loads, top.stdout) if row["device"] == volume.disk.name)
    assert next(refreshes)["misses"] == 0

    by_read(file, scattered(50, 900, first=100))
    misses = 0
    while misses < 50:
        misses += next(refreshes)["misses"]
    assert misses < 60 and next(refreshes)["misses"] == 0


FILE_PAGES = 1 << 15
SYS_CACHESTAT = 451
libc = ctypes.CDLL(None, use_errno=True)


def pages_present(descriptor, first, pages):
    """Unlike mincore, cachestat counts the pages that are still on their way."""
    span, counts = (ctypes.c_uint64 * 2)(first * PAGE, pages * PAGE), (ctypes.c_uint64 * 5)()
    assert libc.syscall(SYS_CACHESTAT, descriptor, span, counts, 0) == 0
    return counts[0]


def short_runs(dice):
    """Runs of 1 to 12 requests of 1 to 16 pages, which now and then cross one another."""
    for _ in range(150):
        first, pages = dice.randrange(FILE_PAGES - 200), dice.randint(1, 16)
        yield from ((first + step * pages, pages) for step in range(dice.randint(1, 12)))


PATTERNS = {
    "sequential": lambda dice: ((page, 1) for page in range(1000)),
    "large": lambda dice: ((5000 + step * 100, 100) for step in range(40)),
    "interleaved": lambda dice: ((stream * 5000 + step * 2 + 7, 2)
                                 for step in range(200) for stream in range(4)),
    "backwards": lambda dice: ((9000 - step * 4, 4) for step in range(300)),
    "random": lambda dice: ((dice.randrange(8000), dice.randint(1, 8)) for _ in range(1000)),
    "short runs": short_runs,
}


@pytest.mark.skipif(PAGE != 4096, reason="the simulator has pages of 4 KiB")
@pytest.mark.parametrize("read_ahead_kb", [128, 512])
def test_simulated_readahead_matches_the_kernel(volume, read_ahead_kb):
    """With -s it prints the comparison that docs/evaluation.md quotes."""
    queue = volume.disk.sysfs / "queue"
    put(queue / "read_ahead_kb", read_ahead_kb)
    machine = ["--cache", "1GiB", "--read-ahead-kb", read_ahead_kb,
               "--max-sectors-kb", get(queue / "max_sectors_kb")]
    found, simulated = {}, {}
    for name, pattern in PATTERNS.items():
        requests = list(pattern(random.Random(1)))
        path = DataFile.create(volume / name, FILE_PAGES, only=[]).path
        with open(path, "rb", buffering=0) as opened:
            descriptor, hits = opened.fileno(), 0
            for first, pages in requests:
                hits += pages_present(descriptor, first, pages)
                os.pread(descriptor, pages * PAGE, first * PAGE)
            found[name] = hits, pages_present(descriptor, 0, FILE_PAGES)
        path.unlink()

        trace = "".join(f"{first * 8} {pages * 8} 0 0\n" for first, pages in requests)
        [sim] = clumpctl_json("sim", "-", "--policy", "readahead", "--json", *machine, stdin=trace)
        simulated[name] = sim["hits"], sim["misses"] + sim["prefetched"]
        print(f"\n{name}, {read_ahead_kb} KiB: {sim['pages']} pages; (hits, pages read) "
              f"{found[name]} in the kernel, {simulated[name]} simulated", end="")

    for name in PATTERNS:
        assert simulated[name] == pytest.approx(found[name], rel=0.02), name
