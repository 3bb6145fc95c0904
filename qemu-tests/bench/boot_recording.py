"""On the host: turns a boot's block trace, on standard input, into a recording of its reads."""

import re
import sys

REQUEST = re.compile(r" (\d+\.\d+): block_rq_issue: (\d+,\d+) (\w+) (\d+) \(\) (\d+) \+")


def main() -> None:
    requests = REQUEST.findall(sys.stdin.read())
    if not requests:
        sys.exit("clump: the boot left no trace of its reads")
    # The boot begins once the other disk, from which the root is filled, has fallen silent.
    root = requests[-1][1]
    start = 1 + max(number for number, request in enumerate(requests) if request[1] != root)
    previous = None
    for seconds, _, kind, length, sector in requests[start:]:
        if kind.startswith("R") and int(length):
            now = round(float(seconds) * 1e9)
            print(now - (previous or now), int(sector) * 512, length)
            previous = now


if __name__ == "__main__":
    main()
