"""One program that does other things from run to run. Replaying the wrong run wastes reads."""

from functools import partial
from pathlib import Path
import random

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.machine import LEARNING_RUNS, Machine
from bench.uptime.roots import FOLDER, SCRIPTS, install_python, write_scripts
from bench.workloads import Program
from support import MIB, PAGE
from support.files import DataFile

BATCHES, BATCH_FILES = 5, 100
# Large ones and small ones in turn, since a long list does most harm to a short run.
TREES = ["/usr/include/linux", "/usr/lib/python3.13/email", "/usr/include/x86_64-linux-gnu",
         "/usr/share/perl5", "/usr/lib/python3.13/asyncio", "/usr/include/asm-generic"]
IMAGES = {"first": "mail", "second": "pack"}
SHELL_FILE_PAGES = 8
SHARED_FILES, OWN_FILES = (mib * MIB // (SHELL_FILE_PAGES * PAGE) for mib in (2, 4))


def write_files(root: Path, count: int, pages: int) -> None:
    for number in range(count):
        DataFile.create(root / FOLDER / str(number), pages)


def files(numbers: range) -> list[str]:
    return [f"/{FOLDER}/{number}" for number in numbers]


def md5sum_on_new_files(machine: Machine) -> None:
    for batch in range(BATCHES):
        names = files(range(batch, BATCHES * BATCH_FILES, BATCHES))
        machine.cold(f"batch {batch}", Program(("/usr/bin/md5sum", *names)))


def grep_in(tree: str) -> Program:
    return Program(("/usr/bin/grep", "-rc", "the", tree))


def grep_on_new_files(machine: Machine) -> None:
    for tree in TREES:
        machine.cold(Path(tree).name, grep_in(tree))


def in_any_order(machine: Machine, programs: dict[str, Program]) -> None:
    for turn in range(LEARNING_RUNS + 2):
        for name in random.Random(turn).sample(list(programs), len(programs)):
            machine.cold(name, programs[name], "teach" if turn < LEARNING_RUNS else "learned")


def shell(command: str) -> Program:
    return Program(("/usr/bin/sh", "-c", command))


def shell_script(number: int) -> Program:
    first = SHARED_FILES + number * OWN_FILES
    shared, own = files(range(SHARED_FILES)), files(range(first, first + OWN_FILES))
    return shell(f"cat {' '.join(shared)}; cat {' '.join(own)}; :")


def python_script(name: str) -> Program:
    return Program(("/usr/bin/python3", f"/{FOLDER}/{name}.py"))


def add_scripts(root: Path) -> None:
    write_scripts(root / FOLDER)


def add_images(root: Path) -> None:
    """The same paths and the same command in both, but no file in common."""
    for image, script in IMAGES.items():
        install_python(root / FOLDER / image)
        (root / FOLDER / image / "main.py").write_text(SCRIPTS[script])


def container(image: str) -> Program:
    return Program(("/usr/sbin/chroot", f"/{FOLDER}/{image}", "sh", "-c", "python3 /main.py"))


def empty_command(machine: Machine) -> None:
    machine.teach("python", shell(f"python3 /{FOLDER}/mail.py"))
    for _ in range(2):
        machine.cold("nothing", shell(":"), "learned")


GROUPS = [
    Group("one tool on new files", [Goal("bytes", BYTES, 0.1)], [
        Case("tool-md5sum", md5sum_on_new_files, "programs",
             prepare=partial(write_files, count=BATCHES * BATCH_FILES, pages=16)),
        Case("tool-grep", grep_on_new_files, "programs")]),
    Group("several uses of one program", [
        Goal("bytes", BYTES, 0.1),
        Goal("wait removed", wait_removed, 0.97, "learned", at_least=True),
    ], [
        Case("uses-shell-scripts", partial(in_any_order, programs={
            f"script {number}": shell_script(number) for number in range(3)}), "programs",
            prepare=partial(write_files, count=SHARED_FILES + 3 * OWN_FILES,
                            pages=SHELL_FILE_PAGES)),
        Case("uses-python-scripts", partial(in_any_order, programs={
            name: python_script(name) for name in SCRIPTS}), "programs", prepare=add_scripts),
        Case("uses-images", partial(in_any_order, programs={
            image: container(image) for image in IMAGES}), "programs", prepare=add_images)]),
    Group("an empty command after a long one", [Goal("bytes", BYTES, 0.1, "learned")], [
        Case("empty-command", empty_command, "programs", prepare=add_scripts)]),
]
