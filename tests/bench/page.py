# SPDX-License-Identifier: GPL-2.0-only
"""Writes the performance page, its chart and the README's figures from one set of results.

The page is page.md.in with the figures filled in, so that the method is published together with
the figures that it describes. Its last sections are written by hand in the page itself.
"""

from collections import Counter
from pathlib import Path
from string import Template

import tables
from chart import chart
from headline import headline
from jobs import HOST, MODEL, UNTUNED, VMTOUCH
from lab import ROOT
from limits import jobs_on, jobs_table, summary_table
from results import Results
from savings import savings_table
from scenario import JOBS, MET, MISSED, NOT_MEASURED, NOT_RESOLVED, READS, SCENARIOS, Scenario
from scenarios.warm_up import AUTOPREWARM, REACHED

PAGE, CHART, README = "docs/performance.md", "docs/performance.svg", "README.md"
BEGIN = "<!-- make bench writes from here -->"
END = "<!-- make bench writes to here -->"
HAND_WRITTEN = ("Reading the weak rows", "Where the CPU goes", "Running a part",
                "Adding a scenario")


def provenance(results: Results) -> str:
    everything = results.every_series()
    days, machines, builds = ("; ".join(sorted(set(values))) for values in zip(
        *((series.batch[:10], series.machine, series.build) for series in everything)))
    faults = results.faults()
    if faults:
        return "**A draft.** " + " ".join(f"The results are {fault}." for fault in faults)
    return f"One whole run of {builds}, on {days}: {machines}."


def hand_written(page: str) -> str:
    sections = [section for section in page.split("\n## ")
                if section.partition("\n")[0] in HAND_WRITTEN]
    return "\n".join(f"## {section}" for section in sections)


def page(results: Results, old_page: str) -> str:
    def reached(name: str, setting: str) -> str:
        return tables.amount(results.figure(name, setting, REACHED), "s")

    groups: dict[str, list[Scenario]] = {READS: [], JOBS: []}
    for scenario in SCENARIOS.values():
        if results.measured(scenario.name):
            groups.setdefault(scenario.group, []).append(scenario)
    reads, targets = groups.pop(READS), tables.all_targets(results)
    del groups[JOBS]
    outcomes = Counter(target.outcome() for target in targets)
    parts = {
        "provenance": provenance(results),
        "summary": summary_table(results),
        "job_count": str(len(jobs_on(MODEL))),
        "restart_untuned": reached("postgres-restart", UNTUNED.name),
        "restart_autoprewarm": reached("postgres-restart", AUTOPREWARM.name),
        "restart_agent": reached("postgres-restart", "pagepilot"),
        "warm_up_untuned": reached("pgbench-warm-up", UNTUNED.name),
        "warm_up_vmtouch": reached("pgbench-warm-up", VMTOUCH.name),
        "warm_up_agent": reached("pgbench-warm-up", "pagepilot"),
        "outcomes": ", ".join(f"{outcomes[outcome]} {outcome.strip('*')}" for outcome in
                              (MET, MISSED, NOT_RESOLVED, NOT_MEASURED) if outcomes[outcome]),
        "job_titles": tables.table(["job", "workload"],
                                   [[f"`{job.name}`", job.title] for job in jobs_on(MODEL)]),
        "modelled_jobs": jobs_table(results, jobs_on(MODEL)),
        "host_jobs": jobs_table(results, jobs_on(HOST)),
        "savings": savings_table(results, list(SCENARIOS.values())),
        "reads": tables.reads_table(results, reads),
        "sweep": tables.sweep_table(results, reads),
        "groups": "\n".join(f"## {group}\n\n{tables.settings_table(results, scenarios)}"
                            for group, scenarios in groups.items()),
        "targets": tables.targets_table(targets),
        "hand_written": hand_written(old_page)}
    template = Template(Path(__file__).with_name("page.md.in").read_text())
    return template.substitute({name: text.rstrip("\n") for name, text in parts.items()})


def splice(document: str, generated: str) -> str:
    """Replaces what is between the two marks."""
    before, _, rest = document.partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise SystemExit(f"bench: {README} needs the lines {BEGIN} and {END}")
    return f"{before}{BEGIN}\n\n{generated}\n{END}{after}"


def write(results: Results, root: Path) -> None:
    """Writes the three files below `root`, taking the hand-written parts from the project's."""
    texts = {PAGE: page(results, (ROOT / PAGE).read_text()), CHART: chart(results),
             README: splice((ROOT / README).read_text(), headline(results))}
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def publish(results: Results, root: Path = ROOT) -> None:
    """Refuses anything but one whole run of one build."""
    if faults := results.faults():
        raise SystemExit("bench: nothing is published, because the results are\n  "
                         + "\n  ".join(faults))
    write(results, root)
