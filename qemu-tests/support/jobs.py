"""Functions run in processes of their own, since the module tells readers apart by task."""

import os
import pickle
import signal
import traceback
from collections.abc import Callable
from typing import Generic, NoReturn, TypeVar, cast

from .cgroups import Cgroup

T = TypeVar("T")


class Job(Generic[T]):
    """Starts `work` in a forked child, in `cgroup` and as user `uid` if they are given."""

    def __init__(self, work: Callable[[], T], cgroup: Cgroup | None = None, uid: int = 0) -> None:
        self._answer, sender = os.pipe()
        self._ended = False
        self.pid = os.fork()
        if self.pid == 0:
            self._child(work, cgroup, uid, sender)
        os.close(sender)

    @staticmethod
    def _child(work: Callable[[], T], cgroup: Cgroup | None, uid: int, sender: int) -> NoReturn:
        try:
            try:
                if cgroup:
                    cgroup.enter()
                os.setuid(uid)
                answer = pickle.dumps((work(), ""))
            except BaseException:
                answer = pickle.dumps((None, traceback.format_exc()))
            with open(sender, "wb") as pipe:
                pipe.write(answer)
        finally:
            os._exit(0)

    def running(self) -> bool:
        return not os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)

    def _collect(self) -> bytes:
        with open(self._answer, "rb", closefd=False) as pipe:
            answer = pipe.read()
        os.close(self._answer)
        self._status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        self._ended = True
        return answer

    def result(self) -> T:
        """Waits for the end. Raises if `work` raised or was killed."""
        answer = self._collect()
        if not answer:
            raise ChildProcessError(f"the job ended with status {self._status}")
        value, failure = pickle.loads(answer)
        if failure:
            raise ChildProcessError(failure)
        return cast(T, value)

    def kill(self) -> None:
        if not self._ended:
            os.kill(self.pid, signal.SIGKILL)
            self._collect()


def run(work: Callable[[], T], cgroup: Cgroup | None = None, uid: int = 0) -> T:
    return Job(work, cgroup, uid).result()


def run_unrelated(work: Callable[[], T], cgroup: Cgroup | None = None, uid: int = 0) -> T:
    """A task continues from its parent or grandparent. This one has new ones, so it starts afresh.

    Otherwise a run that is cut short would teach a jump from there to the start of the next.
    """
    return run(lambda: run(lambda: run(work, cgroup, uid)))
