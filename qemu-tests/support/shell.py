"""Commands, one-line kernel files and waiting."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path


def sh(*command: object, stdin: str = "") -> str:
    """Runs a command and returns its output. A failure raises, with all that it printed."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)}: exit {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


def get(path: Path | str) -> str:
    return Path(path).read_text().strip()


def put(path: Path | str, value: object) -> None:
    """Writes as `echo` does: one call, with a newline."""
    with open(path, "wb", buffering=0) as file:
        file.write(f"{value}\n".encode())


def table(path: Path | str) -> dict[str, int]:
    """Reads a file of `name number` lines, such as /proc/meminfo or memory.stat."""
    rows = (line.split() for line in get(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows}


def wait_until(condition: Callable[[], object], what: str, seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
