"""Tables and verdicts for what costs.py and contention.py measured."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
import json
from pathlib import Path
from statistics import median

from bench.tables import table
from bench.targets import Verdict, at_least, worst

READS = {
    "dd": "cached, in order (`dd`, with its write to /dev/null)",
    "fio": "cached, at random (`fio`)",
    "cached": "cached, scattered (Python)",
    "new": "cold and never seen (Python)",
    "known": "cold and learned (Python)",
}

PARTS = {"read-cost": "accesses", "threads": "threads", "contention": "contention"}


@dataclass
class Costs:
    builds: list[str] = field(default_factory=list)
    accesses: dict[str, dict[str, float]] = field(default_factory=dict)
    threads: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    contention: dict[str, dict[str, float]] = field(default_factory=dict)

    def access_table(self) -> str:
        if not self.accesses:
            return ""
        stock, models = self.accesses["stock"], [self.accesses["small"], self.accesses["large"]]
        return table(
            ["instructions for a 4 KiB read", "stock",
             *(f"model of {model['model_bytes'] / 1e3:.0f} kB" for model in models)],
            [[title, f"{stock[name]:.0f}",
              *(f"{model[name] - stock[name]:+.0f}" for model in models)]
             for name, title in READS.items()])

    def speedup(self, arm: str) -> float:
        one, *_, most = self.threads[arm].values()
        return median(many / single for single, many in zip(one, most))

    def thread_table(self) -> str:
        if len(self.threads.get("stock", {})) < 2:
            return ""
        return table(
            ["thousand reads a second: median (range)",
             *(f"threads: {count}" for count in self.threads["stock"]), "speed-up"],
            [[arm, *(f"{median(rates) / 1e3:.0f} ({min(rates) / 1e3:.0f}–{max(rates) / 1e3:.0f})"
                     for rates in by_count.values()), f"{self.speedup(arm):.2f}"]
             for arm, by_count in self.threads.items()])

    def slowdowns(self, of: str, against: str, *reads: str) -> dict[str, float]:
        return {read: self.accesses[of][read] / self.accesses[against][read] - 1
                for read in reads if self.accesses}

    def verdicts(self) -> Iterator[Verdict]:
        yield worst("time of a cached 4 KiB read in a tight loop", 0.05,
                    self.slowdowns("small", "stock", "dd", "fio"))
        yield worst("time of a read when the model grows tenfold", 0.03,
                    self.slowdowns("large", "small", *READS))
        yield at_least("speed-up of cached reads on real threads, of stock's", 0.9,
                       self.speedup("adaptive") / self.speedup("stock")
                       if self.thread_table() else None)
        yield worst("reads and predictions dropped, of the reads of 64 threads", 0.01,
                    self.contention.get("dropped", {}), sign="")
        delays = self.contention.get("delay_us")
        text = f"{delays['adaptive']:.0f} µs (stock: {delays['stock']:.0f})" if delays else ""
        yield Verdict("longest delay of a real-time task beside 8 MiB reads", "≤ 200 µs", text,
                      delays["adaptive"] <= 200 if delays else None)
        added = [self.accesses[model][read] - self.accesses["stock"][read]
                 for model in ("small", "large") for read in ("dd", "fio") if self.accesses]
        yield Verdict("instructions added to a cached 4 KiB read", "≤ 100",
                      f"{max(added):.0f}" if added else "", max(added) <= 100 if added else None)


def load(folder: Path, workloads: Container[str]) -> Costs:
    costs = Costs()
    for workload, part in PARTS.items():
        if workload in workloads and (path := folder / f"{part}.json").exists():
            saved = json.loads(path.read_text())
            costs.builds.append(saved["build"])
            setattr(costs, part, saved[part])
    return costs
