"""On the host: writes results.json, report.md and chart.svg, or puts them into docs/.

usage: report RESULTS [DOCS]
"""

from dataclasses import asdict
import json
from pathlib import Path
import re
import sys

from bench import chart, cost_report, results, tables, targets
from bench.figures import Results, hit_rate, wait_removed
from bench.plan import chosen_workloads
from bench.setups import DISKS

GENERATED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)


def builds(measured: Results, costs: cost_report.Costs) -> set[str]:
    return {*(result.build for result in measured.values()), *costs.builds} - {""}


def provenance(measured: Results, costs: cost_report.Costs) -> str:
    stock = [result for cell, result in measured.items() if cell.arm == "stock" and result.kernel]
    kernels = ", ".join(sorted({result.kernel for result in stock}))
    sizes = ", ".join(sorted({str(result.read_ahead_kb) for result in stock}))
    lines = f"Linux {kernels}; `read_ahead_kb` as the kernel set it: {sizes}.\n" if stock else ""
    if len(builds(measured, costs)) > 1:
        lines += "These figures come from more than one build of the module.\n"
    return lines


def markdown(measured: Results, costs: cost_report.Costs, verdicts: list[targets.Verdict]) -> str:
    sections = {f"Disk `{name}`: {disk.title}": tables.disk_table(measured, name)
                for name, disk in DISKS.items() if name != "instant"}
    sections["Learning and warm runs of `adaptive`"] = tables.learning_table(measured)
    sections["Cost of a read"] = costs.access_table()
    sections["Cached reads on real threads"] = costs.thread_table()
    sections = {"Targets": tables.target_table(verdicts), **sections}
    return provenance(measured, costs) + "".join(
        f"\n### {title}\n\n{body}" for title, body in sections.items() if body)


def as_json(measured: Results, costs: cost_report.Costs, verdicts: list[targets.Verdict]) -> str:
    cells = [{**cell._asdict(), "wait_removed": wait_removed(measured, cell, result.cold),
              "hit_rate": hit_rate(measured, cell.workload, result.cold), **asdict(result)}
             for cell, result in measured.items()]
    return json.dumps({"results": cells, "costs": asdict(costs),
                       "targets": [verdict._asdict() for verdict in verdicts]}, indent=1) + "\n"


def main(folder: Path, docs: Path | None = None) -> None:
    measured, costs = results.load_all(folder), cost_report.load(folder)
    verdicts = [*targets.verdicts(measured), *costs.verdicts()]
    text = markdown(measured, costs, verdicts)
    if docs:
        if not measured:
            sys.exit(f"clump: there are no results in {folder}: run make bench")
        page = docs / "benchmarks.md"
        page.write_text(GENERATED.sub(lambda _: text, page.read_text()))
        (docs / "benchmarks.svg").write_text(chart.svg(measured))
        return
    (folder / "results.json").write_text(as_json(measured, costs, verdicts))
    (folder / "report.md").write_text(text)
    (folder / "chart.svg").write_text(chart.svg(measured))

    names = chosen_workloads()
    shown = {cell: result for cell, result in measured.items() if cell.workload in names}
    costs = costs if "costs" in names else cost_report.Costs()
    judged = [verdict for verdict in [*targets.verdicts(shown), *costs.verdicts()]
              if verdict.met is not None]
    print("\n" + markdown(shown, costs, judged))
    print(f"All results so far: {folder}/report.md, results.json and chart.svg")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
