"""Prefetched pages lie where the reader's own reads would have put them."""

import os

import pytest

from support import syscalls
from support.files import holes
from support.jobs import run_unrelated
from support.patterns import PREFIX, Pattern
from support.readers import by_read, cold_run, patiently
from support.shell import get, put

pytestmark = pytest.mark.wide

UNBOUND_CPUS = "/sys/devices/virtual/workqueue/cpumask"
CPUS = [{0, 1, 2}, {3, 4, 5}]


@pytest.fixture
def pattern(lab, volume, chain):
    """The workers run on node 0."""
    lab.callback(put, UNBOUND_CPUS, get(UNBOUND_CPUS))
    put(UNBOUND_CPUS, 0b111)
    return Pattern.on(volume, count=200).learn(3)


def nodes_of_prefetch(pattern, cpus, prepare=lambda: None):
    def read(file, pages):
        os.sched_setaffinity(0, cpus)
        prepare()
        patiently(pattern.disk)(file, pages)

    pattern.reader = read
    foreseen = pattern.foreseen()
    assert pattern.upcoming <= foreseen
    return pattern.file.nodes(foreseen)


def test_prefetch_is_on_the_readers_node(pattern):
    assert set(nodes_of_prefetch(pattern, CPUS[1])) == {1}


def test_prefetch_keeps_to_cpuset_mems(lab, pattern):
    pattern.cgroup = lab.cgroup()
    pattern.cgroup.confine_to_node(1)
    assert set(nodes_of_prefetch(pattern, CPUS[0])) == {1}


@pytest.mark.parametrize("mode", [syscalls.MPOL_BIND, syscalls.MPOL_PREFERRED])
def test_prefetch_follows_the_readers_memory_policy(pattern, mode):
    assert set(nodes_of_prefetch(pattern, CPUS[0], lambda: syscalls.set_mempolicy(mode, 1))) == {1}


def test_prefetch_is_interleaved_for_a_reader_that_is(pattern):
    nodes = nodes_of_prefetch(pattern, CPUS[0],
                              lambda: syscalls.set_mempolicy(syscalls.MPOL_INTERLEAVE, 0, 1))
    assert min(nodes.count(0), nodes.count(1)) > len(nodes) / 3


def test_a_full_cgroups_cache_counts_on_every_node(lab, volume, pattern):
    filler, cgroup = holes(volume / "filler", 4096), lab.cgroup()

    def fill_node_1():
        os.sched_setaffinity(0, CPUS[1])
        by_read(filler, range(filler.pages))

    def read_on_node_0():
        os.sched_setaffinity(0, CPUS[0])
        cgroup.leave_room(0)
        patiently(volume.disk)(pattern.file, pattern.pages[:PREFIX])

    cold_run(volume.disk, lambda: [run_unrelated(work, cgroup)
                                   for work in (fill_node_1, read_on_node_0)])
    assert len(pattern.file.cached(pattern.pages[PREFIX:])) > 100
