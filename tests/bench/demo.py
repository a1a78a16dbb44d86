# SPDX-License-Identifier: GPL-2.0-only
"""`make demo`: a few scenarios without and with the agent, and what it saw and did."""

import json
import re
import sys
import textwrap
from contextlib import closing
from dataclasses import replace

from lab import MIB, BenchError, Lab
from scenario import SCENARIOS, Sample, Scenario, size_name
from tables import digits, table, times
from trial import Bench

TOUR = ("sqlite", "tac", "grep-tree", "sequential", "random-mmap")
# Enough to follow what the agent did; the rest is in its log.
LOG_LINES = 8
# Among more files than this, no single one tells the story.
MANY_FILES = 100


def say(label: str, text: str) -> None:
    # The scratch disk's path is long and says nothing.
    text = re.sub(r"/\S*/mnt\.\w+/", "", text)
    print(textwrap.fill(text, 100, initial_indent=f"  {label:9}", subsequent_indent=" " * 13,
                        break_on_hyphens=False), flush=True)


def outcome(scenario: Scenario, sample: Sample) -> str:
    seconds = sample.figures.get("time (s)")
    return f"{digits(seconds)} s" if seconds else f"{digits(sample.speed)} {scenario.unit}"


def show_report(text: str) -> None:
    report = json.loads(text)
    if len(report["files"]) > MANY_FILES:
        for process in sorted(report["processes"], key=lambda row: -int(row["wait_ns"]))[:1]:
            say("saw", f"{process['comm']} waits {digits(process['wait_ns'] / 1e9)} s for "
                       f"{process['files']} files")
        return
    for file in sorted(report["files"], key=lambda file: -int(file["fetched_bytes"]))[:1]:
        say("saw", f"{file['comm']} reads the file {file['path']}: {file['pattern']}, "
                   f"window {file['window_bytes'] // 1024} KiB, "
                   f"{digits(file['fetched_bytes'] / MIB)} MiB fetched, "
                   f"{digits(file['wasted_bytes'] / MIB)} MiB wasted")
    for finding in report["findings"][:1]:
        say("", finding["summary"])


def show_log(text: str) -> None:
    lines = [line.removeprefix("pagepilot: ")
             for line in text.partition("pagepilot: ready\n")[2].splitlines()]
    for index, line in enumerate(lines[:LOG_LINES] or ["nothing"]):
        say("" if index else "did", line)
    if len(lines) > LOG_LINES:
        say("", f"and {len(lines) - LOG_LINES} more lines")


def visit(bench: Bench, scenario: Scenario) -> list[str]:
    plain, agent = scenario.untuned()
    watching = replace(plain, name="report", agent=("report", "--json", "--duration", "600"))
    print(f"\n{scenario.title} (read_ahead_kb at {size_name(plain.read_ahead_kb)})", flush=True)
    before = bench.run(scenario, watching)
    say("untuned", outcome(scenario, before))
    show_report(bench.log(scenario, watching).with_suffix(".out").read_text())
    after = bench.run(scenario, agent)
    show_log(bench.log(scenario, agent).read_text())
    speedup = times(after.speed / before.speed)
    say("now", f"{outcome(scenario, after)}, {speedup} as fast")
    return [scenario.title, outcome(scenario, before), outcome(scenario, after), speedup]


def demo() -> int:
    print("Unmodified readers on a scratch disk that models a cloud volume (1 ms, 16,000 IOPS,\n"
          "500 MB/s), from a cold cache. Each runs once while `pagepilot report` only watches,\n"
          "and once under `pagepilot run`, which is told nothing but the disk.")
    with closing(Lab()) as lab:
        bench = Bench(lab)
        try:
            # Without its tags, a scenario makes no second run and no longer one.
            rows = [visit(bench, replace(SCENARIOS[name], tags=frozenset())) for name in TOUR]
        except BenchError as error:
            print(f"demo: {error}", file=sys.stderr)
            return 1
    print("\n" + table(["reader", "untuned", "pagepilot", "speed-up"], rows))
    print("The scratch disk is gone. To look at your own: sudo build/pagepilot report")
    return 0
