"""What is run: each workload's image and its jobs."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
import random

from bench import lookups
from bench.kvm_guests import Guest, debian_boot, restored_function


@dataclass(frozen=True)
class Program:
    """A command that runs with the measured filesystem as its root."""

    command: tuple[str, ...]
    stdin: str | bytes = ""


@dataclass(frozen=True)
class RecordedReads:
    """The reads of a recorded boot, made again on a disk image in the measured filesystem."""

    image: str
    recording: str


Job = Program | RecordedReads | Guest
# Stages run one after another, and the jobs of a stage at once.
Stages = list[list[Job]]


@dataclass(frozen=True)
class Workload:
    title: str
    image: str
    stages: Callable[[int], Stages]  # of the run with this number: 0 is measured, the others teach
    memory_mib: int | None = None
    median_of: int = 1  # cold runs
    # KVM's first guest after a boot takes some 17 ms longer, in whichever arm it comes.
    needs_warm_up: bool = False

    @property
    def repeats_exactly(self) -> bool:
        return self.stages(0) == self.stages(1)


IMPORTS = """
import argparse, asyncio, concurrent.futures, csv, ctypes, dataclasses, decimal, email.message
import http.server, json, logging.handlers, multiprocessing, sqlite3, ssl, tarfile, unittest
import urllib.request, uuid, xml.etree.ElementTree, zipfile
"""

C_SOURCE = "".join(f"#include <{header}.h>\n" for header in (
    "stdio stdlib string math pthread signal time unistd fcntl netdb sys/socket sys/stat".split()
)) + """
static void *root(void *text) { printf("%f\\n", sqrt(atof(text))); return NULL; }

int main(int count, char **words) {
    pthread_t thread;
    for (int i = 1; i < count; i++) {
        pthread_create(&thread, NULL, root, words[i]);
        pthread_join(thread, NULL);
    }
}
"""

PYTHON = Program(("/usr/bin/python3", "-c", IMPORTS))
GCC = Program(("/usr/bin/gcc", "-O2", "-x", "c", "-", "-o", "/tmp/roots", "-lm"), C_SOURCE)
FFMPEG = Program(tuple(
    "/usr/bin/ffmpeg -v error -f lavfi -i testsrc=size=160x120 -frames:v 1 -y /tmp/a.png".split()
))
TREES = ("/usr/src/linux-tinyconfig/build", "/usr/src/linux-defconfig/build")
KERNEL_BUILDS: list[Job] = [
    Program(("/usr/bin/make", "-sB", "-C", tree, "-f", "objects.mk")) for tree in TREES
]
WHOLE_KERNEL_BUILDS: list[Job] = [
    Program(("/bin/sh", "-c", f"cd {tree} && make -s clean && make -s ARCH=i386 vmlinux"))
    for tree in TREES
]


def sqlite(run: int = 0, new_share: float = 0.0) -> Program:
    return Program(("/usr/bin/sqlite3", "-bail", "-readonly", "/srv/lookups.db"),
                   lookups.queries(run, new_share))


def in_new_order(run: int) -> list[Job]:
    """No order comes twice in six runs."""
    orders = list(permutations((PYTHON, GCC, sqlite())))
    random.Random(2).shuffle(orders)
    return list(orders[run % len(orders)])


def vm_boot(run: int) -> Stages:
    """The boot that is measured is not the one that was learned from."""
    return [[RecordedReads("guest.img", "first.reads" if run else "second.reads")]]


WORKLOADS = {
    "python": Workload("Python imports", "programs", lambda _: [[PYTHON]]),
    "gcc": Workload("gcc, one file", "programs", lambda _: [[GCC]]),
    "ffmpeg": Workload("ffmpeg, one frame", "ffmpeg", lambda _: [[FFMPEG]]),
    "sqlite": Workload("SQLite lookups", "programs", lambda _: [[sqlite()]]),
    "sqlite-new": Workload("SQLite, a fifth new", "programs", lambda run: [[sqlite(run, 0.2)]]),
    "together": Workload("three at once", "programs", lambda run: [in_new_order(run)]),
    "in-turn": Workload("three in a new order", "programs",
                        lambda run: [[job] for job in in_new_order(run)]),
    "vm-boot": Workload("VM boot", "vm", vm_boot),
    "kvm-raw": Workload("KVM boot, raw", "kvm-raw", lambda _: [[debian_boot("raw")]]),
    "kvm-qcow2": Workload("KVM boot, qcow2", "kvm-qcow2", lambda _: [[debian_boot("qcow2")]]),
    "kvm-restore": Workload("KVM restore", "kvm-restore", lambda _: [[restored_function()]],
                            median_of=9, needs_warm_up=True),
    "kernel": Workload("kernel build", "kernel", lambda _: [KERNEL_BUILDS], memory_mib=64),
    "kernel-whole": Workload("whole kernel build", "kernel-whole",
                             lambda _: [WHOLE_KERNEL_BUILDS], memory_mib=384),
}

# The systemd boot is measured by scripts/boot-bench, and reported with the others.
TITLES = {**{name: workload.title for name, workload in WORKLOADS.items()},
          "systemd-boot": "systemd boot"}
