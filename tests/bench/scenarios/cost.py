# SPDX-License-Identifier: GPL-2.0-only
"""What the agent costs where it has nothing to win."""

import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from lab import MIB, Word, run
from measure import MB, DeviceMeter
from results import Results
from scenario import Sample, Setting, Target, pagepilot, scenario, targets
from scenarios.readers import CLOUD_MB_PER_S, big_file
from trial import Trial

GROUP = "Cost"
ON_AND_OFF = [Setting("off"), pagepilot()]
# Small enough for the CPU's caches, where a cost for each call shows most.
CACHED_BYTES = 1 * MIB
PASSES = 400
DIRECT_PASSES = 60
REPEATS = 2
FOOTPRINT_S = 3
READY, IDLE, BUSY = "ready (ms)", "idle CPU (%)", "CPU for 500 MB/s (%)"
RSS, MAPS = "peak RSS (MiB)", "BPF maps (MiB)"


def read_rates(paths: list[Path]) -> list[float]:
    arguments: list[Word] = []
    for path in paths:
        arguments += ["--then", "--bytes", CACHED_BYTES, path]
    truth = json.loads(run("workload", *arguments[1:]))
    return [phase["total_bytes"] / phase["seconds"] for phase in truth["phases"]]


def write_rates(paths: list[Path]) -> list[float]:
    rates, page = [], bytes(4096)
    for path in paths:
        with path.open("r+b", buffering=0) as file:
            start_s = time.monotonic()
            for _ in range(CACHED_BYTES // len(page)):
                file.write(page)
            rates.append(CACHED_BYTES / (time.monotonic() - start_s))
    return rates


def cached_io(trial: Trial, writing: bool, beside_prefetch: bool) -> Sample:
    """A CPU's speed drifts by far more than the 1% that is to be seen here. So passes over the file
    take turns with passes over one in tmpfs, whose cached I/O reaches none of the agent's hooks.
    """
    path, other = trial.disk.zeros("cached", CACHED_BYTES // MIB), big_file(trial)
    yardstick = trial.tmpfs() / "cached"
    yardstick.write_bytes(bytes(CACHED_BYTES))
    trial.begin()
    with trial.disk.fast():
        run("workload", path)
    trial.start_agent()
    if beside_prefetch:
        # Slow enough for the untuned kernel, so that the reader's own CPU time is the same.
        trial.spawn("workload", "--pattern", "reverse", "--rate", "2M", other)
        time.sleep(0.15)
    rates = (write_rates if writing else read_rates)([path, yardstick] * PASSES)
    share = median(ours / theirs for ours, theirs in zip(rates[::2], rates[1::2]))
    return Sample(100 * share, figures={"speed (MB/s)": median(rates[::2]) / MB})


def register_cached_io(name: str, title: str, writing: bool, beside_prefetch: bool) -> None:
    scenario(name, title, settings=ON_AND_OFF, group=GROUP, repeats=REPEATS, unit="% of tmpfs")(
        lambda trial: cached_io(trial, writing, beside_prefetch))


register_cached_io("cached-read", "cached 4 KiB reads", False, False)
register_cached_io("cached-write", "cached 4 KiB writes", True, False)
register_cached_io("cached-read-prefetch", "cached 4 KiB reads beside a backward reader",
                   False, True)
register_cached_io("cached-write-prefetch", "cached 4 KiB writes beside a backward reader",
                   True, True)


@scenario("direct-random", "random 4 KiB O_DIRECT reads", profiles=("fast",), settings=ON_AND_OFF,
          group=GROUP, repeats=2 * REPEATS)
def direct_random(trial: Trial) -> Sample:
    path = big_file(trial)
    trial.begin()
    trial.start_agent()
    # The loop device's thread and the FUSE server follow the reader onto its CPU or not, by
    # chance, which changes the speed far more than the agent could. The median pass hides that.
    arguments: list[Word] = []
    for seed in range(DIRECT_PASSES):
        arguments += ["--then", "--method", "direct", "--pattern", "random", "--seed", seed,
                      "--bytes", "1M", path]
    truth = json.loads(run("workload", *arguments[1:]))
    return Sample(median(one["total_bytes"] / one["seconds"] for one in truth["phases"]) / MB)


def bpf_sum(process: Path, kind: str, field: str) -> int:
    """Adds up a field over the BPF programs or maps that a process has open."""
    values = {}
    for path in (process / "fdinfo").iterdir():
        try:
            fields = dict(re.findall(r"^(\w+):\s+(\d+)$", path.read_text(), re.MULTILINE))
        except FileNotFoundError:
            continue
        if f"{kind}_type" in fields and field in fields:
            values[fields[f"{kind}_id"]] = int(fields[field])
    return sum(values.values())


def family(process: Path) -> list[Path]:
    children = [Path("/proc", pid) for task in (process / "task").iterdir()
                for pid in (task / "children").read_text().split()]
    return [process, *(member for child in children for member in family(child))]


def cpu_ns(process: Path) -> int:
    """Its threads, its workers, and its BPF programs wherever they ran."""
    return bpf_sum(process, "prog", "run_time_ns") + sum(
        int((task / "schedstat").read_text().split()[0])
        for member in family(process) for task in (member / "task").iterdir())


def cpu_percent(process: Path) -> float:
    before_ns, start_ns = cpu_ns(process), time.monotonic_ns()
    time.sleep(FOOTPRINT_S)
    return 100 * (cpu_ns(process) - before_ns) / (time.monotonic_ns() - start_ns)


@scenario("footprint", "the agent idle, then with a sequential reader", settings=[pagepilot()],
          group=GROUP)
def footprint(trial: Trial) -> Sample:
    path = big_file(trial)
    trial.begin()
    trial.set(Path("/proc/sys/kernel/bpf_stats_enabled"), 1)
    start_s = time.monotonic()
    trial.start_agent()
    figures = {READY: (time.monotonic() - start_s) * 1000}
    assert trial.agent
    process = Path(f"/proc/{trial.agent.pid}")
    time.sleep(0.5)
    figures[IDLE] = cpu_percent(process)

    trial.spawn("workload", "--size", "64K", "--loop", "evict", path)
    time.sleep(FOOTPRINT_S)
    meter = DeviceMeter(trial.disk)
    busy_percent, mb_per_s = cpu_percent(process), meter.mb_per_s()
    figures[BUSY] = busy_percent * CLOUD_MB_PER_S / mb_per_s
    figures[RSS] = sum(int(kib) for member in family(process) for kib in re.findall(
        r"^VmHWM:\s+(\d+)", (member / "status").read_text(), re.MULTILINE)) / 1024
    figures[MAPS] = bpf_sum(process, "map", "memlock") / MIB
    return Sample(mb_per_s, mb_per_s, figures)


@targets
def cost_targets(results: Results) -> Iterator[Target]:
    for name, bound in (("cached-read", 0.99), ("cached-write", 0.99),
                        ("cached-read-prefetch", 0.97), ("cached-write-prefetch", 0.97),
                        ("sequential-fast", 0.97), ("random-pread-fast", 0.97),
                        ("direct-random", 0.98)):
        yield Target(name, "speed against no agent", results.paired_speedup(name), bound)
    for text, figure, bound, unit in (("time until ready", READY, 300, "ms"),
                                      ("CPU when idle", IDLE, 0.1, "%"),
                                      ("CPU for 500 MB/s of sequential reads", BUSY, 2, "%"),
                                      ("peak RSS", RSS, 32, "MiB")):
        yield Target("footprint", text, results.figure("footprint", "pagepilot", figure),
                     at_most=bound, unit=unit)
