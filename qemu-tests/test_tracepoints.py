"""The tracepoints tell what was predicted, why it was not fetched, and how it ended."""

from support.patterns import PREFIX, Pattern
from support.readers import QUIET_SECONDS, cold_run, patiently
from support.shell import get
from support.tracing import fields_of, traced

EVENTS = ("clump/clump_access", "clump/clump_refuse", "clump/clump_fetch")


def events_of(clump, pattern, work):
    """For each of the three tracepoints, its events on the pattern's file."""
    with traced(*EVENTS) as lines:
        work()
        # Reading a stat has the model hear of the last reads.
        clump.device(pattern.disk.name).stat("hits")
    own = {"dev": get(pattern.disk.sysfs / "dev"), "ino": str(pattern.file.path.stat().st_ino)}
    return [[fields for fields in fields_of(lines, event.removeprefix("clump/"))
             if own.items() <= fields.items()] for event in EVENTS]


def pages(events, **wanted):
    return [int(fields["first"]) for fields in events if wanted.items() <= fields.items()]


def test_they_name_each_page_that_was_missed_fetched_used_or_held_back(lab, volume, chain):
    pattern = Pattern.on(volume).learn(2)
    pattern.cgroup, pattern.reader = lab.cgroup(), patiently(volume.disk)
    chain.set(depth=4)
    accesses, refusals, fetches = events_of(chain, pattern, lambda: pattern.run(PREFIX))

    missed, fetched = pages(accesses, kind="miss"), pages(fetches, result="read", read="1")
    assert pages(accesses) == pattern.pages[:PREFIX]
    assert sorted(missed + fetched) == sorted(pattern.file.cached())
    assert PREFIX / 2 < len(used := pages(accesses, kind="prefetched"))
    assert set(used) <= set(fetched)
    assert pattern.pages[len(missed + fetched)] in pages(refusals, reason="depth")
    events = accesses + refusals + fetches
    assert {fields["cgroup"] for fields in events} == {str(pattern.cgroup.path.stat().st_ino)}
    assert {fields["predictor"] for fields in refusals + fetches} == {"markov"}


def test_a_launch_says_why_it_stops(volume, clump):
    pattern = Pattern.on(volume, count=200)
    for _ in range(3):
        cold_run(volume.disk, pattern.read, quiet=QUIET_SECONDS)
    _, refusals, fetches = events_of(clump, pattern, lambda: (pattern.read(1), volume.disk.settle(),
                                                              pattern.read()))
    assert pages(fetches, predictor="launch", result="cached")
    assert pages(refusals, predictor="launch", reason="cached")
    assert not pages(fetches, result="read")


def test_a_fetch_that_io_max_stops_says_so(lab, volume, chain):
    pattern = Pattern.on(volume).learn(2)
    pattern.cgroup = lab.cgroup()
    pattern.cgroup.limit_reads(volume.disk, 20)
    _, _, fetches = events_of(chain, pattern, lambda: pattern.run(20))
    assert pages(fetches, result="throttled")
