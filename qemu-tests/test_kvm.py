"""Real KVM guests: a boot through QEMU's thread pool, and faults that a kernel worker finishes."""

import hashlib
import mmap
import os
import random
import re
import shutil
import tempfile
import time

import pytest

from support import IS_X86, PAGE, kvm
from support.files import DataFile, scattered
from support.readers import QUIET_SECONDS, cold_run, go_cold
from support.recipes import Recipe
from support.shell import get, sh, table
from support.tracing import fields_of, traced
from support.vcpu import by_vcpu

pytestmark = [
    pytest.mark.stock_kernel("the debug kernel has no KVM"),
    pytest.mark.skipif(not IS_X86, reason="the guests are for x86-64"),
]

FILES = 100


@pytest.fixture(scope="module", autouse=True)
def hypervisor():
    kvm.install()
    yield
    kvm.uninstall()


def make_guest_disk(image, tree):
    """Its only program checks many small files, in no order."""
    (tree / "sbin").mkdir(parents=True)
    (tree / "dev").mkdir()
    shutil.copy(kvm.ROOT / "boot/busybox", tree)
    lines = []
    for number in range(FILES):
        content = f"{number:16}".encode() * (PAGE // 16)
        (tree / f"{number}").write_bytes(content)
        # Keeps Linux's readahead from bringing the next one.
        (tree / f"{number}.unused").write_bytes(content * 16)
        lines.append(f"{hashlib.md5(content).hexdigest()}  /{number}\n")
    random.Random(0).shuffle(lines)
    (tree / "sums").write_text("".join(lines))
    (tree / "sbin/init").write_text(
        f"#!/busybox sh\n/busybox md5sum -sc /sums && echo {kvm.DONE}\n/busybox poweroff -f\n")
    (tree / "sbin/init").chmod(0o755)
    sh("mke2fs", "-q", "-t", "ext4", "-b", 4096, "-O", "^has_journal", "-d", tree, image, "16M")


def test_a_guests_second_boot_finds_its_disk_prefetched(lab, volume, clump, tmp_path):
    make_guest_disk(volume / "guest.img", tmp_path / "tree")

    def reads_that_miss():
        go_cold(volume.disk)
        time.sleep(QUIET_SECONDS)
        with tempfile.TemporaryFile() as console, traced("readahead/page_cache_sync_ra") as lines:
            arguments = [*kvm.MACHINE, *kvm.linux(128), *kvm.drive("guest.img", "raw")]
            os.waitpid(kvm.start(arguments, volume.path, console.fileno()), 0)
            kvm.check_console(console)
        device = get(volume.disk.sysfs / "dev")
        return sum(miss["dev"] == device for miss in fields_of(lines, "page_cache_sync_ra"))

    assert reads_that_miss() >= FILES * 3 // 4
    recipe = lab.enter_context(Recipe("A VM host", {"sdb1": volume.disk.name}))
    assert re.search(rf"{volume.disk.name}: \S+: saved", recipe.follow())
    assert reads_that_miss() <= FILES // 5


def restores(disk, memory, pages, cgroup, *advice):
    """The misses of the first restore, and of the third."""
    def misses():
        before = table(cgroup.path / "memory.stat")["pgmajfault"]
        cold_run(disk, lambda: by_vcpu(memory, pages, *advice), cgroup, quiet=QUIET_SECONDS)
        return table(cgroup.path / "memory.stat")["pgmajfault"] - before

    first, _, third = misses(), misses(), misses()
    return first, third


@pytest.mark.parametrize("advice", ["MADV_NORMAL", "MADV_RANDOM"])
def test_a_restored_guests_faults_are_prefetched_for_its_cgroup(lab, volume, clump, advice):
    pages, cgroup = scattered(100, 8000, stride=64), lab.cgroup()
    memory = DataFile.create(volume / "memory", 8192, only=pages)
    first, last = restores(volume.disk, memory, pages, cgroup, getattr(mmap, advice))
    assert first >= len(pages)
    assert last <= len(pages) // 5
    assert set(memory.payers()) == {cgroup.path.stat().st_ino}


def test_memory_that_linux_reads_in_huge_folios_is_prefetched_in_them(lab, volume, clump):
    pages = [page + 100 for page in scattered(16, 20 * 1024, stride=1024)]
    memory = DataFile.create(volume / "memory", 20 * 1024, only=pages)
    # Without the second advice Linux would read two at each miss.
    first, last = restores(volume.disk, memory, pages, lab.cgroup(),
                           mmap.MADV_HUGEPAGE, mmap.MADV_RANDOM)
    assert first >= len(pages)
    assert last <= len(pages) // 2
    assert all(map(memory.is_in_large_folio, pages))
