"""Loading the module, and its sysfs."""

import functools
import os
from pathlib import Path

from . import syscalls
from .shell import get, put, wait_until

SYSFS = Path("/sys/kernel/clump")
BUILT = Path(os.environ.get("CLUMP_BUILT", "/clump/build"))
MODULE = Path(os.environ.get("CLUMP_MODULE", BUILT / "clump.ko"))
CLUMPCTL = str(BUILT / "clumpctl")
ROOT_DISK = "vda"
# On a real clock an emulated CPU makes any disk seem fast, and its reads not worth watching.
PARAMETERS = {"sampling": 0} if "CLUMP_REAL_CLOCK" in os.environ else {}


class Knobs:
    """A directory of knobs: the module's or a device's."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def get(self, name: str) -> str:
        """A file's content; of a list of choices, the current one."""
        text = get(self.path / name)
        return text[text.index("[") + 1:text.index("]")] if "[" in text else text

    def set(self, **knobs: object) -> None:
        for name, value in knobs.items():
            put(self.path / name, value)


class Device(Knobs):
    def stat(self, name: str) -> int:
        return int(self.get(f"stats/{name}"))

    def stats(self) -> dict[str, int]:
        return {name: self.stat(name) for name in os.listdir(self.path / "stats")}


@functools.cache
def _image() -> bytes:
    return MODULE.read_bytes()


class Clump(Knobs):
    def __init__(self) -> None:
        super().__init__(SYSFS)

    @property
    def loaded(self) -> bool:
        return Path("/sys/module/clump").exists()

    def load(self, **parameters: object) -> None:
        words = (f"{name}={value}" for name, value in (PARAMETERS | parameters).items())
        syscalls.init_module(_image(), " ".join(words))

    def unload(self) -> None:
        if self.loaded:
            syscalls.delete_module("clump")

    def devices(self) -> list[str]:
        return sorted(os.listdir(self.path / "devices"))

    def device(self, name: str) -> Device:
        """Waits for the directory, which appears just after the device's first buffered read."""
        path = self.path / "devices" / name
        wait_until((path / "stats/hits").exists, f"{path} to appear")
        return Device(path)

    def ignore_root(self) -> None:
        """Keeps the guest's own programs out of the picture."""
        Path("/etc/passwd").read_bytes()
        self.device(ROOT_DISK).set(enabled=0)
