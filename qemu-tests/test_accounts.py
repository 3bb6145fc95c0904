"""Each cgroup has an account of its own, which goes with it."""

import os
import time

import pytest

from support import PAGE
from support.jobs import run, run_unrelated
from support.patterns import Pattern
from support.readers import go_cold, misses_of
from support.shell import wait_until


def test_accounts_go_with_their_cgroups_and_what_they_taught_stays(lab, volume, chain):
    pattern = Pattern.on(volume)
    pattern.cgroup = first = lab.cgroup()
    pattern.learn(2)
    device = chain.device(volume.disk.name)
    before = device.stat("accounts")
    go_cold(volume.disk)
    run(lambda: pattern.read(1), first, uid=1000)
    assert device.stat("accounts") == before + 1

    first.remove()
    wait_until(lambda: device.stat("accounts") == before - 1, "both accounts to be closed")
    pattern.cgroup = lab.cgroup()
    assert pattern.upcoming <= pattern.foreseen()


@pytest.mark.icount
def test_many_throttled_cgroups_of_the_same_user_cost_another_no_prefetch(lab, chain, pytestconfig):
    count = 500 if pytestconfig.getoption("full_scale") else 40
    volume = lab.volume(disk=lab.disk(size_mib=256))
    victim = Pattern.on(volume, count=300).learn(2)
    others = Pattern.on(volume, "others", count=count * 30, stride=2).learn(2)
    victim.cgroup, cgroups = lab.cgroup(), [lab.cgroup() for _ in range(count)]
    for cgroup in cgroups:
        cgroup.limit_reads(volume.disk, 2)
    go_cold(volume.disk)
    victim.file.path.stat()
    descriptor = lab.enter_context(open(others.file.path, "rb", buffering=0)).fileno()
    gate, opener = os.pipe()

    def read_own_part():
        os.read(gate, 1)
        for page in others.pages[number * 30:][:30]:
            os.pread(descriptor, 1, page * PAGE)

    jobs = []
    for number, cgroup in enumerate(cgroups):
        jobs.append(lab.start(read_own_part, cgroup))
    os.write(opener, bytes(count))
    time.sleep(3)
    missed = run_unrelated(lambda: misses_of(victim.read), victim.cgroup)
    assert all(job.running() for job in jobs)
    assert chain.device(volume.disk.name).stat("accounts") > count
    for cgroup in cgroups:
        cgroup.limit_reads(volume.disk, "max")
    assert missed < len(victim.pages) / 10
