# SPDX-License-Identifier: GPL-2.0-only
"""The processor time and memory of the agent, its workers and its BPF programs and maps."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lab import MIB, run
from measure import DeviceMeter, number, repeating
from results import Results
from scenario import Sample, Target, pagepilot, scenario, targets
from scenarios.cost import GROUP
from scenarios.readers import CLOUD_MB_PER_S, big_file
from trial import Trial, wait_until

FOOTPRINT_S = 3
READY, IDLE, BUSY = "ready (ms)", "idle CPU (%)", "CPU for 500 MB/s (%)"
RSS, MAPS, TOTAL = "peak RSS (MiB)", "BPF maps (MiB)", "agent, workers and maps (MiB)"
# The full size of scale.sh.
FILES, STREAMS, PROCESSES, CGROUPS = 100_000, 10_000, 10_000, 1000
FILES_PER_S, STREAM_READS_PER_S, PROCESSES_PER_S = 10_000, 16_000, 2000
MEMORY_SAMPLE_S = 0.2


def bpf_sum(process: Path, kind: str, field: str) -> int:
    """Adds up a field over the BPF programs or maps that a process has open."""
    values = {}
    for path in (process / "fdinfo").iterdir():
        fields = dict(re.findall(r"^(\w+):\s+(\d+)$", read_if_there(path), re.MULTILINE))
        if f"{kind}_type" in fields and field in fields:
            values[fields[f"{kind}_id"]] = int(fields[field])
    return sum(values.values())


def read_if_there(path: Path) -> str:
    """A descriptor may be closed, or a worker end, at any moment."""
    with suppress(FileNotFoundError, ProcessLookupError):
        return path.read_text()
    return ""


def threads(process: Path) -> list[Path]:
    with suppress(FileNotFoundError, ProcessLookupError):
        return list((process / "task").iterdir())
    return []


def family(process: Path) -> list[Path]:
    """The process itself comes first, and then its descendants."""
    children = [Path("/proc", pid) for thread in threads(process)
                for pid in read_if_there(thread / "children").split()]
    return [process, *(member for child in children for member in family(child))]


def cpu_ns(process: Path) -> int:
    """Its threads, its workers whether running or ended, and its BPF programs wherever they ran."""
    total_ns = bpf_sum(process, "prog", "run_time_ns")
    for member in family(process):
        # cutime and cstime, the 16th and 17th fields, are the time of the children that it reaped.
        ticks = read_if_there(member / "stat").rpartition(")")[2].split()[13:15]
        total_ns += sum(map(int, ticks)) * 10**9 // os.sysconf("SC_CLK_TCK")
        total_ns += sum(int(read_if_there(thread / "schedstat").partition(" ")[0] or 0)
                        for thread in threads(member))
    return total_ns


def cpu_percent(process: Path) -> float:
    before_ns, start_ns = cpu_ns(process), time.monotonic_ns()
    time.sleep(FOOTPRINT_S)
    return 100 * (cpu_ns(process) - before_ns) / (time.monotonic_ns() - start_ns)


def sum_mib(pattern: str, path: Path) -> float:
    return sum(map(int, re.findall(pattern, read_if_there(path), re.MULTILINE))) / 1024


def workers_mib(process: Path) -> float:
    """The memory that the workers share with nobody, and so not with the agent."""
    return sum(sum_mib(r"^Private_\w+:\s+(\d+)", worker / "smaps_rollup")
               for worker in family(process)[1:])


def family_mib(process: Path) -> float:
    """The agent's peak RSS so far, and what its workers hold now."""
    status = (process / "status").read_text()
    return number(r"^VmHWM:\s+(\d+)", status) / 1024 + workers_mib(process)


def memory_figures(process: Path, rss_mib: float) -> dict[str, float]:
    """The total counts a map once, although the RSS includes those that the agent has mapped."""
    mapped_mib = sum_mib(r"anon_inode:bpf-map\n(?:.*\n)*?Rss:\s+(\d+)", process / "smaps")
    maps_mib = bpf_sum(process, "map", "memlock") / MIB
    return {RSS: rss_mib, MAPS: maps_mib, TOTAL: rss_mib - mapped_mib + maps_mib}


def start_agent(trial: Trial) -> Path:
    trial.start_agent(history=True)
    assert trial.agent
    return Path(f"/proc/{trial.agent.pid}")


@scenario("footprint", "the agent idle, then with a sequential reader", settings=[pagepilot()],
          group=GROUP)
def footprint(trial: Trial) -> Sample:
    path = big_file(trial)
    trial.begin()
    trial.set(Path("/proc/sys/kernel/bpf_stats_enabled"), 1)
    start_s = time.monotonic()
    process = start_agent(trial)
    figures = {READY: (time.monotonic() - start_s) * 1000}
    time.sleep(0.5)
    figures[IDLE] = cpu_percent(process)

    trial.spawn("workload", "--size", "64K", "--loop", "evict", path)
    time.sleep(FOOTPRINT_S)
    meter = DeviceMeter(trial.disk)
    busy_percent, mb_per_s = cpu_percent(process), meter.mb_per_s()
    figures[BUSY] = busy_percent * CLOUD_MB_PER_S / mb_per_s
    return Sample(mb_per_s, mb_per_s, figures | memory_figures(process, family_mib(process)))


@scenario("footprint-at-scale", f"{FILES:,} files, {PROCESSES:,} processes in {CGROUPS:,} cgroups, "
          f"{STREAMS:,} streams", unit="files/s", settings=[pagepilot()], group=GROUP, rounds=1)
def footprint_at_scale(trial: Trial) -> Sample:
    def make(path: Path) -> None:
        path.mkdir()
        run("crowd", "make", path, FILES, 0)

    crowd, begun = trial.disk.data("crowd", make), trial.folder / "begun"
    trial.begin()
    trial.lab.call("lab_cgroup")
    cgroup, process = trial.lab.variable("CGROUP_DIR"), start_agent(trial)
    trial.undo.callback(trial.lab.call, "lab_remove_cgroup", cgroup)
    with repeating(lambda: family_mib(process), MEMORY_SAMPLE_S) as samples:
        start_s = time.monotonic()
        run("crowd", "files", crowd, FILES, FILES_PER_S)
        files_per_s = FILES / (time.monotonic() - start_s)
        run("crowd", "processes", crowd, PROCESSES, PROCESSES_PER_S, cgroup, CGROUPS)
        trial.spawn("crowd", "streams", crowd, STREAMS, STREAM_READS_PER_S, stdout=begun)
        wait_until(begun.read_text, "the streams")
        time.sleep(FOOTPRINT_S)
        # Answering takes memory too.
        trial.status()
    return Sample(files_per_s, figures=memory_figures(process, max(*samples, family_mib(process))))


@targets
def footprint_targets(results: Results) -> Iterator[Target]:
    for name, text, figure, bound, unit in (
            ("footprint", "time until ready", READY, 300, "ms"),
            ("footprint", "CPU when idle", IDLE, 0.1, "%"),
            ("footprint", "CPU for 500 MB/s of sequential reads", BUSY, 2, "%"),
            ("footprint", "peak RSS", RSS, 32, "MiB"),
            ("footprint-at-scale", "the agent, its workers and its maps", TOTAL, 64, "MiB")):
        yield Target(name, text, results.figure(name, "pagepilot", figure), at_most=bound,
                     unit=unit)
