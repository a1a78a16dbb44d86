# SPDX-License-Identifier: GPL-2.0-only
"""Write-behind: a large sequential write, and what a neighbour on the same disk feels of it."""

import math
import mmap
import os
import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from statistics import median

from lab import MIB, BenchError, Disk, Lab, Word, page_counts, run
from measure import MB, repeating
from results import Results
from scenario import Sample, Setting, Target, pagepilot, scenario, targets
from stats import ratio
from trial import PATIENCE_S, Trial, wait_until

GROUP = "Write-behind"
DISK = ("cloud-small",)
OFF = Setting("off")
ON = Setting("append", agent=("run", "--set", "write_behind=append"))
THROTTLE = Setting("throttle", agent=(*ON.agent, "--set", "write_behind_throttle=on"))
FILE_MIB = 1000
PACED_BYTES_PER_S = 80_000_000
# More than the throttle leaves to others, and a time for the stream to get going before it.
NEIGHBOUR_MIB = 32
LEAD_MIB = 48
PASSES = 300
SAMPLE_S = 0.005
COMMIT_PAUSE_S = 0.01
# The agent keeps at most one window, 16 MiB, under writeback. Twice that is the kernel's doing.
KERNEL_WRITEBACK_MIB = 32
# A cgroup with this memory limit writes twice as much, so its reclaim meets dirty pages.
LIMITED_MIB = 32

PEAK, SYNC, TOTAL = "peak dirty + writeback (MiB)", "final sync (s)", "write + sync (s)"
MEDIAN, P99, WORST = "median fsync (ms)", "p99 fsync (ms)", "worst fsync (ms)"
BESIDE_PACED, BESIDE_BURST = "beside 80 MB/s (ms)", "beside full speed (ms)"
IN_FLIGHT, TOOK_OVER = "peak under writeback (MiB)", "the kernel's writeback took over"
SCANNED = "scanned by reclaim (MiB)"


def unwritten_bytes(fd: int) -> int:
    pages = page_counts(fd)
    return (pages.dirty + pages.writeback) * mmap.PAGESIZE


def scanned_bytes() -> int:
    """How much page cache reclaim has scanned since boot, in all cgroups."""
    counters = dict(line.split() for line in Path("/proc/vmstat").read_text().splitlines())
    return int(counters["pgscan_file"]) * mmap.PAGESIZE


def new_file(trial: Trial, name: str) -> tuple[Path, int]:
    path = trial.disk.mount / name
    fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
    trial.undo.callback(path.unlink)
    trial.undo.callback(os.close, fd)
    return path, fd


def commit_ms(fd: int) -> float:
    start_s = time.monotonic()
    os.write(fd, bytes(4096))
    os.fsync(fd)
    return (time.monotonic() - start_s) * 1000


def write_beside_commits(trial: Trial, *pace: Word, drain: bool = False,
                         halfway: Sequence[Word] = ()) -> Sample:
    """With `drain`, an agent is left to write the backlog out; else the file is synced at once.

    `halfway` holds steps for the writer to take after half of the file.
    """
    trial.begin()
    if drain:
        # What earlier scenarios left dirty would count towards the threshold for writeback.
        run("sync", "-f", trial.lab.folder)
    (path, fd), (_, log) = new_file(trial, "stream"), new_file(trial, "log")
    trial.start_agent()
    written_before, scanned_before = trial.disk.written_bytes(), scanned_bytes()
    half = f"write={FILE_MIB // 2}M"
    with (repeating(lambda: unwritten_bytes(fd), SAMPLE_S) as levels,
          repeating(lambda: page_counts(fd).writeback * mmap.PAGESIZE, 10 * SAMPLE_S) as in_flight,
          repeating(lambda: commit_ms(log), COMMIT_PAUSE_S) as commits):
        start_s = time.monotonic()
        run("writer", path, "open", "block=1M", *pace, half, *halfway, half)
        closed_s = time.monotonic()
        while drain and trial.agent and levels[-1]:
            if time.monotonic() - closed_s > PATIENCE_S:
                raise BenchError("the backlog did not drain")
            time.sleep(SAMPLE_S)
        sync_s, in_flight_mib = time.monotonic(), max(in_flight) / MIB
        os.fsync(fd)
        end_s = time.monotonic()
    commits.sort()
    backlog = {IN_FLIGHT: in_flight_mib, TOOK_OVER: float(in_flight_mib > KERNEL_WRITEBACK_MIB),
               SCANNED: (scanned_bytes() - scanned_before) / MIB}
    return Sample(FILE_MIB * MIB / MB / (end_s - start_s),
                  (trial.disk.written_bytes() - written_before) / MB / (end_s - start_s),
                  {PEAK: max(levels) / MIB, SYNC: end_s - sync_s, TOTAL: end_s - start_s,
                   MEDIAN: commits[len(commits) // 2],
                   P99: commits[math.ceil(0.99 * len(commits)) - 1], WORST: commits[-1]}
                  | (backlog if drain else {}))


@scenario("write-burst", f"{FILE_MIB} MiB at full speed, then sync", profiles=DISK, group=GROUP,
          settings=[OFF, THROTTLE])
def burst(trial: Trial) -> Sample:
    return write_beside_commits(trial)


@scenario("write-paced", f"{FILE_MIB} MiB at 80 MB/s, then sync", profiles=DISK, group=GROUP,
          settings=[ON])
def paced(trial: Trial) -> Sample:
    return write_beside_commits(trial, f"rate={PACED_BYTES_PER_S}")


@scenario("write-drain", f"{FILE_MIB} MiB at full speed, left to drain", profiles=DISK,
          group=GROUP, settings=[ON], rounds=5)
def drained(trial: Trial) -> Sample:
    """It limits no memory, so any reclaim comes from outside. write-reclaim measures that case."""
    return write_beside_commits(trial, drain=True)


@cache
def second_disk(lab: Lab) -> Disk:
    return Disk(lab, "fast", 16 * LIMITED_MIB)


@scenario("write-reclaim", "as write-drain, while another cgroup reclaims memory", profiles=DISK,
          group=GROUP, settings=[ON, THROTTLE])
def reclaimed(trial: Trial) -> Sample:
    path, signal = second_disk(trial.lab).mount / "limited", trial.folder / "halfway"
    trial.undo.callback(path.unlink, missing_ok=True)
    limited = trial.spawn(*trial.limited(LIMITED_MIB), "writer", path, f"await={signal}",
                          "open=create", f"write={2 * LIMITED_MIB}M")
    sample = write_beside_commits(trial, drain=True, halfway=[f"say={signal}"])
    if limited.wait(PATIENCE_S):
        raise BenchError("the writer under the memory limit failed")
    # Under the throttle the kernel's writeback does run, but too little for this figure to show.
    del sample.figures[TOOK_OVER]
    return sample


def neighbour_write_ms(trial: Trial, name: str, *pace: Word) -> float:
    path, fd = new_file(trial, name)
    stream = trial.spawn("writer", path, "open", "block=1M", *pace, f"write={4 * LEAD_MIB}M")
    wait_until(lambda: path.stat().st_size >= LEAD_MIB * MIB, "the stream")
    neighbour, neighbour_fd = new_file(trial, f"beside-{name}")
    start_s = time.monotonic()
    # The hint keeps the neighbour itself from being followed.
    run("writer", neighbour, "open", "advise-random", f"write={NEIGHBOUR_MIB}M")
    took_s = time.monotonic() - start_s
    stream.kill()
    with trial.disk.fast():
        os.fsync(fd)
        os.fsync(neighbour_fd)
    return took_s * 1000


@scenario("write-neighbour", f"another program's buffered write of {NEIGHBOUR_MIB} MiB",
          profiles=DISK, group=GROUP, settings=[OFF, ON, THROTTLE])
def neighbour(trial: Trial) -> Sample:
    trial.begin()
    trial.start_agent()
    paced_ms = neighbour_write_ms(trial, "paced", f"rate={PACED_BYTES_PER_S}")
    burst_ms = neighbour_write_ms(trial, "burst")
    return Sample(NEIGHBOUR_MIB * MIB / MB / burst_ms * 1000,
                  figures={BESIDE_PACED: paced_ms, BESIDE_BURST: burst_ms})


def pass_s(fd: int, fresh: bool) -> float:
    page = bytes(4096)
    if fresh:
        os.ftruncate(fd, 0)
    start_s = time.monotonic()
    for offset in range(0, MIB, len(page)):
        os.pwrite(fd, page, offset)
    return time.monotonic() - start_s


def small_writes(trial: Trial, fresh: bool) -> Sample:
    """Against tmpfs, pass by pass, for the reason given in cost.py."""
    trial.begin()
    _, fd = new_file(trial, "small")
    yardstick = os.open(trial.tmpfs() / "small", os.O_RDWR | os.O_CREAT)
    trial.undo.callback(os.close, yardstick)
    trial.start_agent()
    passes = [(pass_s(fd, fresh), pass_s(yardstick, fresh)) for _ in range(PASSES)]
    return Sample(100 * median(theirs / ours for ours, theirs in passes),
                  figures={"a write (ns)": median(ours for ours, _ in passes) * 1e9 / 256})


def register_small_writes(name: str, title: str, fresh: bool) -> None:
    scenario(name, title, profiles=DISK, group=GROUP, settings=[OFF, pagepilot(), ON],
             unit="% of tmpfs", rounds=8)(lambda trial: small_writes(trial, fresh))


register_small_writes("write-dirty", "4 KiB writes to dirty pages", False)
register_small_writes("write-fresh", "4 KiB writes to new pages", True)


@targets
def write_targets(results: Results) -> Iterator[Target]:
    def against_off(figure: str) -> float | None:
        return ratio(results.figure("write-burst", OFF.name, figure),
                     results.figure("write-burst", THROTTLE.name, figure))

    for name, setting in (("write-burst", THROTTLE), ("write-paced", ON)):
        yield Target(name, "peak dirty + writeback", results.figure(name, setting.name, PEAK),
                     at_most=48, unit="MiB")
    yield Target("write-burst", "final sync, times shorter", against_off(SYNC), 20)
    yield Target("write-burst", "write + sync, times as long",
                 results.compare("write-burst", THROTTLE.name, OFF.name, TOTAL), at_most=1.05)
    yield Target("write-burst", "a neighbour's worst fsync, times shorter", against_off(WORST), 5)
    for name, bound in (("write-paced", 100), ("write-drain", 150)):
        yield Target(name, "a neighbour's p99 fsync", results.figure(name, ON.name, P99),
                     at_most=bound, unit="ms")
    yield Target("write-drain", "the same in its worst run",
                 max(results.values("write-drain", ON.name, P99), default=None), at_most=150,
                 unit="ms")
    took_over = results.values("write-drain", ON.name, TOOK_OVER)
    yield Target("write-drain", "runs in which the kernel's writeback took over",
                 sum(took_over) if took_over else None, at_most=0, unit="runs")
    yield Target("write-fresh", "speed under the default policy, against no agent",
                 results.paired_speedup("write-fresh"), 0.98)
