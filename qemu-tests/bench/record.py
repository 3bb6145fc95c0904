"""In the guest: records two cold runs of a workload with `clumpctl record`, for the sweeps."""

from pathlib import Path
import signal
import subprocess
import sys
import time

from bench import tracing
from bench.emulation import copy_of_image
from bench.measure import RESULTS
from bench.rig import rig_for
from bench.setups import ARMS
from bench.workloads import WORKLOADS
from support import syscalls


def main(name: str) -> None:
    workload, trace = WORKLOADS[name], Path(RESULTS, "sweeps", f"{name}.trace")
    trace.parent.mkdir()
    disk = copy_of_image()
    tracing.count_read_misses()
    with rig_for(disk, ARMS["stock"]) as rig:
        syscalls.lock_memory()
        recorder = subprocess.Popen(["clumpctl", "record", "-o", trace, "--only", rig.volume.path])
        time.sleep(rig.idle_seconds)
        for number in 1, 0:
            rig.run(workload.stages(number))
        recorder.send_signal(signal.SIGINT)
        if recorder.wait():
            sys.exit("clump: the recording failed")


if __name__ == "__main__":
    main(sys.argv[1])
