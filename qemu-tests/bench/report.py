"""On the host: writes results.json, report.md and chart.svg, or puts them into docs/.

usage: report RESULTS [DOCS]
"""

from dataclasses import asdict, dataclass
import json
from pathlib import Path
import re
import sys

from bench import chart, cost_report, limit_report, results, slow_disk_targets, tables, targets
from bench.figures import Results, hit_rate, wait_removed
from bench.plan import chosen_cases, chosen_workloads
from bench.sets import ALL_WORKLOADS, CASES
from bench.setups import DISKS
from bench.uptime import report as uptime_report

GENERATED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)


@dataclass
class Report:
    measured: Results
    costs: cost_report.Costs
    limits: limit_report.Limits
    uptime: uptime_report.Uptime

    def verdicts(self) -> list[targets.Verdict]:
        return [*targets.verdicts(self.measured), *slow_disk_targets.verdicts(self.measured),
                *self.costs.verdicts(), *self.limits.verdicts(), *self.uptime.verdicts()]

    def builds(self) -> set[str]:
        return {*(result.build for result in self.measured.values()), *self.costs.builds,
                *self.limits.builds(), *self.uptime.builds()} - {""}

    def provenance(self) -> str:
        stock = [result for cell, result in self.measured.items()
                 if cell.arm == "stock" and result.kernel]
        kernels = ", ".join(sorted({result.kernel for result in stock}))
        sizes = ", ".join(sorted({str(result.read_ahead_kb) for result in stock}))
        lines = ""
        if stock:
            lines += f"Linux {kernels}; `read_ahead_kb` as the kernel set it: {sizes}.\n"
        if len(self.builds()) > 1:
            lines += "These figures come from more than one build of the module.\n"
        return lines

    def markdown(self, verdicts: list[targets.Verdict]) -> str:
        sections = {
            "Targets": tables.target_table(verdicts),
            **{f"Disk `{name}`: {disk.title}": tables.disk_table(self.measured, name)
               for name, disk in DISKS.items() if name != "instant"},
            "Learning and warm runs of `adaptive`": tables.learning_table(self.measured),
            "The estimate of the time saved": tables.estimate_table(self.measured),
            "Cost of a read": self.costs.access_table(),
            "Cached reads on real threads": self.costs.thread_table(),
            "Where prefetch could do harm": self.limits.table(),
            "Left on for months": self.uptime.table(),
        }
        return self.provenance() + "".join(
            f"\n### {title}\n\n{body}" for title, body in sections.items() if body)

    def as_json(self) -> str:
        cells = [{**cell._asdict(), "wait_removed": wait_removed(self.measured, cell, result.cold),
                  "hit_rate": hit_rate(self.measured, cell.workload, result.cold), **asdict(result)}
                 for cell, result in self.measured.items()]
        return json.dumps(
            {"results": cells, "costs": asdict(self.costs), "limits": asdict(self.limits),
             "uptime": asdict(self.uptime),
             "targets": [verdict._asdict() for verdict in self.verdicts()]}, indent=1) + "\n"


def load(folder: Path, workloads: list[str], cases: dict[str, list[str]]) -> Report:
    cases = {workload: names for workload, names in cases.items() if workload in workloads}
    return Report(
        {cell: result for cell, result in results.load_all(folder).items()
         if cell.workload in workloads},
        cost_report.load(folder, workloads),
        limit_report.load(folder, cases.get("limits", [])),
        uptime_report.load(folder, cases.get("uptime", [])))


def main(folder: Path, docs: Path | None = None) -> None:
    report = load(folder, ALL_WORKLOADS, CASES)
    text = report.markdown(report.verdicts())
    if docs:
        if not report.measured:
            sys.exit(f"clump: there are no results in {folder}: run make bench")
        page = docs / "benchmarks.md"
        page.write_text(GENERATED.sub(lambda _: text, page.read_text()))
        (docs / "benchmarks.svg").write_text(chart.svg(report.measured))
        return
    (folder / "results.json").write_text(report.as_json())
    (folder / "report.md").write_text(text)
    (folder / "chart.svg").write_text(chart.svg(report.measured))

    shown = load(folder, chosen_workloads(), chosen_cases())
    judged = [verdict for verdict in shown.verdicts() if verdict.met is not None]
    print("\n" + shown.markdown(judged))
    print(f"All results so far: {folder}/report.md, results.json and chart.svg")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
