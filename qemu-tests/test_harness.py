"""The instruments that the other tests rely on, checked without the module."""

import pytest

from support.files import DataFile, scattered
from support.readers import WrongData, by_mmap, by_read, cold_run


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_stock_reads_exactly_the_scattered_pages(lab, kind):
    volume = lab.volume(kind)
    file = DataFile.create(volume / "data", 1024)
    pages = scattered(100, file.pages)
    cost = cold_run(volume.disk, lambda: by_read(file, pages))
    assert file.cached() == set(pages)
    assert cost.pages >= len(pages)


@pytest.mark.parametrize("reader", [by_read, by_mmap])
def test_readers_notice_a_wrong_byte(volume, reader):
    file = DataFile.create(volume / "data", 4)
    with open(file.path, "r+b") as opened:
        opened.seek(-1, 2)
        opened.write(b"!")
    reader(file, range(3))
    with pytest.raises(WrongData):
        reader(file, [3])


@pytest.mark.icount
def test_a_disk_keeps_its_data_when_its_latency_changes(volume):
    file = DataFile.create(volume / "data", 1024)
    pages = scattered(100, file.pages)
    for latency_us in 2000, 500:
        volume.unmount()
        volume.disk.reconfigure(latency_us)
        volume.mount()
        cost = cold_run(volume.disk, lambda: by_read(file, pages))
        assert cost.seconds == pytest.approx(cost.requests * latency_us / 1e6, rel=0.1)
