"""Where requests are dear, a launch's neighbouring pages share them."""

from support.jobs import run_unrelated
from support.patterns import Pattern
from support.readers import by_read, cold_run

COUNT = 300


def test_gaps_are_read_only_between_pages_that_are_missing(lab, clump):
    disk = lab.disk(latency_us=4000, queue_depth=4)
    pattern = Pattern.on(lab.volume(disk=disk), count=COUNT, stride=5).learn(3)
    device = clump.device(disk.name)
    assert int(device.get("costs/disk_request_ns")) > 500_000
    assert pattern.run().requests < COUNT * 2 / 3

    def cache_most():
        device.set(enabled=0)
        run_unrelated(lambda: by_read(pattern.file, pattern.pages[10:], random_advice=True))
        device.set(enabled=1)

    assert cold_run(disk, pattern.read, lingers=True, warm_up=cache_most).pages < COUNT
