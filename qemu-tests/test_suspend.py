"""Suspend and hibernation work during prefetch, whatever completes its reads."""

import functools

import pytest

from support.files import DataFile
from support.leaks import DEBUG_KERNEL
from support.patterns import Pattern
from support.shell import get, put
from support.tracing import traced


def volume_on(lab, stack):
    # On the debug kernel a deep queue is done before the reader has exited.
    disk = lab.disk(latency_us=20_000, queue_depth=8 if DEBUG_KERNEL else 64)
    if stack == "mapped":
        return lab.volume(disk=lab.mapped(disk))
    if stack.endswith("loop"):
        image = DataFile.create(lab.volume(disk=disk) / "image", 4096)
        return lab.volume(disk=lab.loop(image.path, direct=stack == "direct_loop"))
    return lab.volume(stack, disk)


@pytest.fixture(params=["suspend", "hibernate"])
def sleep(request, lab):
    """The kernel freezes all tasks and workqueues, waits a second and resumes. A failure raises."""
    state = {"suspend": "freeze", "hibernate": "disk"}[request.param]
    if state not in get("/sys/power/state"):
        pytest.skip(f"this kernel cannot {request.param}")
    put(f"/sys/module/{request.param}/parameters/pm_test_delay", 1)
    put("/sys/power/pm_test", "freezer")
    lab.callback(put, "/sys/power/pm_test", "none")
    return functools.partial(put, "/sys/power/state", state)


@pytest.mark.parametrize("stack", ["ext4", "xfs", "btrfs", "mapped", "loop", "direct_loop"])
def test_the_system_can_sleep_during_prefetch(lab, chain, sleep, stack):
    pattern = Pattern.on(volume_on(lab, stack), count=300).learn(2)
    with traced("power/suspend_resume", "block/block_rq_issue") as lines:
        pattern.during_prefetch(sleep)
    if sleep.args[-1] == "freeze":
        # Hibernation does not trace the freezing.
        frozen, thawing = (next(number for number, line in enumerate(lines) if mark in line)
                           for mark in ("freeze_processes[0] end", "thaw_processes[0] begin"))
        assert [line for line in lines[frozen:thawing] if " be,0,7 " in line] == []
    assert pattern.upcoming <= pattern.learn().foreseen()
