"""sysfs and the module parameters, as docs/sysfs.md has them."""

import errno
import os
import random
import time

import pytest

from support.files import DataFile, scattered
from support.filesystems import drop_caches
from support.jobs import run
from support.module import MODULE, Clump
from support.patterns import PREFIX, Pattern
from support.readers import by_read
from support.shell import get, sh

# The default, other good values, and bad ones.
KNOBS = {
    "enabled": (1, [0], [2]),
    "policy": ("adaptive", ["paper"], ["papers", "pape", 0]),
    "strategy": ("greedy", ["path", "amortized"], ["paper", 1]),
    "chunk_size": (1, [2, 512], [0, 3, 1024]),
    "cluster_size": (64, [1, 4096], [0, 48, 8192]),
    "window_size": (1, [7, 2048], [0, 2049]),
    "depth": (512, [1, 4096], [0, 4097]),
    "max_model_kb": (16384, [64, 524288], [0, 63, 524289]),
    "max_rate_kbps": (0, [1, 2**32 - 1], [2**32]),
    "launch_prefetch": (1, [0], [2]),
}
NEVER_GOOD = ["", "x", "-1", "1 1", "1x", 2**64 + 1, "9" * 300, "\N{DEGREE SIGN}"]
DEFAULTS = {name: str(default) for name, (default, _, _) in KNOBS.items()}


def values(knobs):
    return {name: knobs.get(name) for name in KNOBS}


def appear(clump, volume):
    by_read(DataFile.create(volume / "first", 1), [0])
    return clump.device(volume.disk.name)


def test_defaults_are_as_documented(volume, clump):
    assert values(clump) == values(appear(clump, volume)) == DEFAULTS
    assert get(clump.path / "policy") == "paper [adaptive]"
    assert get(clump.path / "strategy") == "[greedy] path amortized"


def test_good_values_are_kept_and_touch_no_other_knob(volume, clump):
    for knobs in clump, appear(clump, volume):
        for name, (default, good, _) in KNOBS.items():
            for value in *good, default:
                knobs.set(**{name: value})
                assert values(knobs) == DEFAULTS | {name: str(value)}


def test_bad_values_get_einval_and_change_nothing(volume, clump):
    for knobs in clump, appear(clump, volume):
        for name, (_, _, bad) in KNOBS.items():
            for value in bad + NEVER_GOOD:
                with pytest.raises(OSError) as refusal:
                    knobs.set(**{name: value})
                assert refusal.value.errno == errno.EINVAL, (name, value)
        assert values(knobs) == DEFAULTS


def test_each_knob_is_a_module_parameter(lab, volume):
    chosen = {name: str(good[0]) for name, (_, good, _) in KNOBS.items()} | {"enabled": "1"}
    clump = Clump()
    lab.callback(clump.unload)
    sh("insmod", MODULE, *(f"{name}={value}" for name, value in chosen.items()))
    assert values(clump) == values(appear(clump, volume)) == chosen
    sh("rmmod", "clump")
    clump.load(enabled=0)
    assert values(clump) == DEFAULTS | {"enabled": "0"}


@pytest.mark.parametrize("name", ["policy", "chunk_size", "max_rate_kbps"])
def test_a_bad_parameter_fails_the_load_and_is_named(lab, name):
    clump = Clump()
    lab.callback(clump.unload)
    sh("dmesg", "--clear")
    with pytest.raises(OSError):
        clump.load(**{name: KNOBS[name][2][-1]})
    assert name in sh("dmesg")
    assert not clump.loaded and not clump.path.exists()


def test_a_global_knob_reaches_present_and_future_devices(lab, volume, clump):
    present = appear(clump, volume)
    clump.set(depth=77)
    future = appear(clump, lab.volume())
    assert present.get("depth") == future.get("depth") == "77"
    present.set(depth=5)
    assert (present.get("depth"), future.get("depth"), clump.get("depth")) == ("5", "77", "77")


def test_a_device_appears_at_its_first_buffered_read(lab, volume):
    clump = lab.load()
    assert volume.disk.name not in clump.devices()
    device = appear(clump, volume)
    assert (device.get("state"), device.get("filesystem")) == ("active", "ext4")
    assert device.get("uuid") == sh("blkid", "-po", "value", "-s", "UUID", volume.disk.path).strip()


@pytest.mark.parametrize("knob, value", [("chunk_size", 2), ("cluster_size", 16), ("reset", 1)])
def test_the_model_starts_afresh(volume, chain, knob, value):
    pattern = Pattern.on(volume).learn()
    device = chain.device(volume.disk.name)
    assert device.stat("clusters") > 0
    device.set(**{knob: value})
    assert device.stat("clusters") == 0
    assert not pattern.foreseen()
    assert pattern.upcoming <= pattern.learn().foreseen()


def test_writing_the_same_chunk_size_keeps_the_model(volume, chain):
    pattern = Pattern.on(volume).learn()
    chain.set(chunk_size=1, cluster_size=64)
    assert pattern.upcoming <= pattern.foreseen()


def test_reset_zeroes_the_stats(volume, chain):
    Pattern.on(volume).learn(2)
    device = chain.device(volume.disk.name)
    assert device.stat("prefetched") > 0
    device.set(reset=1)
    assert {name for name, value in device.stats().items() if value} <= {"model_bytes"}


def test_depth_bounds_how_far_the_chain_runs_ahead(volume, chain):
    # The pages are too far apart to be fetched as each other's neighbours.
    pattern = Pattern.on(volume, stride=32).learn(3)
    chain.set(depth=4)
    assert set() < pattern.foreseen() <= set(pattern.pages[PREFIX:PREFIX + 4])
    chain.set(depth=512)
    assert len(pattern.foreseen()) > 32


def test_chunk_and_window_fetch_the_neighbours(lab, volume):
    lab.load(launch_prefetch=0, chunk_size=4, window_size=4)
    pattern = Pattern.on(volume, stride=16).learn()
    pattern.run(PREFIX)
    start = pattern.pages[PREFIX]
    assert pattern.file.cached(range(start - 4, start + 8)) == set(range(start, start + 4))


@pytest.mark.parametrize("size", [16, 256])
def test_clusters_come_from_the_modules_own_slab_cache(lab, volume, size):
    clump = lab.load(cluster_size=size)
    Pattern.on(volume).learn()
    cache = f"/sys/kernel/slab/clump_cluster_{size}"
    assert int(get(f"{cache}/object_size")) == 48 * size
    objects = int(get(f"{cache}/objects").split()[0])
    assert objects >= clump.device(volume.disk.name).stat("clusters") > 0


def test_only_root_can_turn_knobs_or_see_the_model(volume, clump):
    device = appear(clump, volume)
    files = [path for path in clump.path.rglob("*") if path.is_file()]
    assert run(lambda: [path for path in files if os.access(path, os.W_OK)], uid=1000) == []
    assert not run(lambda: os.access(device.path / "model", os.R_OK), uid=1000)
    assert run(lambda: device.stat("hits"), uid=1000) == device.stat("hits")


@pytest.mark.threads
def test_knobs_can_be_turned_under_load(lab, volume, clump):
    file = DataFile.create(volume / "data", 1024)
    device = appear(clump, volume)
    stop = volume / "stop"

    def read(seed):
        while not stop.exists():
            by_read(file, scattered(100, file.pages, seed))
            drop_caches()

    readers = [lab.start(lambda: read(seed)) for seed in (1, 2)]
    rng = random.Random(0)
    for _ in range(400):
        name, (default, good, _) = rng.choice(list(KNOBS.items()))
        rng.choice([clump, device]).set(**{name: rng.choice([default, *good])})
        time.sleep(0.005)
    stop.touch()
    for reader in readers:
        reader.result()

    device.set(**DEFAULTS | {"launch_prefetch": 0, "reset": 1})
    pattern = Pattern.on(volume, "after").learn()
    assert pattern.upcoming <= pattern.foreseen()
