# SPDX-License-Identifier: GPL-2.0-only
"""Synthetic readers: one access pattern each, made by the lab's `workload`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lab import Word, run
from measure import GAIN, MB, SETTLE_S, DeviceMeter, steady
from results import Results
from scenario import (DEFAULT_KB, LARGEST_KB, SMALLEST_KB, TUNED_KB, Sample, Target, no_sweep,
                      scenario, sweep, targets)
from stats import geometric_mean, ratio
from trial import Trial

EITHER_START = sweep(DEFAULT_KB, TUNED_KB)
STEADY, GAINING = ["steady"], ["steady", "gain"]
CLOUD_MB_PER_S = 500
CLOUD_IOPS = 16000
# A scan reuses its memory, as on any machine whose cache is full. In a virtual machine, memory that
# was free may first have to come from the host, which would slow the longer runs alone.
SCAN_MEMORY_MIB = 128
RANDOM_MMAP: list[Word] = ["--pattern", "random", "--method", "mmap", "--length", "2G"]


def big_file(trial: Trial) -> Path:
    """More than the cloud disk can deliver during a run."""
    return trial.disk.zeros("big", 4096)


def timed_reader(trial: Trial, *arguments: Word, memory_mib: int = 0) -> tuple[Sample, Any]:
    """Runs `workload` from start to end with the agent already running."""
    path = big_file(trial)
    trial.begin()
    limit = trial.limited(memory_mib) if memory_mib else []
    trial.start_agent()
    meter, ios = DeviceMeter(trial.disk), trial.disk.read_ios()
    truth = json.loads(run(*limit, "workload", path, *arguments))
    sample = Sample(truth["total_bytes"] / meter.seconds() / MB, meter.mb_per_s())
    sample.figures["average read (KiB)"] = meter.bytes() / (trial.disk.read_ios() - ios) / 1024
    return sample, truth


@scenario("sequential", "one sequential reader, 64 KiB reads",
          profiles=("cloud", "fast", "parallel"), settings=EITHER_START, tags=GAINING)
def sequential(trial: Trial) -> Sample:
    # The fast disk's first pass is faster than later ones, and only a static value would get it.
    return steady(trial, ["--size", "64K", big_file(trial)], memory_mib=SCAN_MEMORY_MIB,
                  warm_s=1 if trial.disk.profile == "fast" else 0.25)


@scenario("sequential-mmap", "one sequential reader through mmap", settings=EITHER_START,
          tags=GAINING)
def sequential_mmap(trial: Trial) -> Sample:
    return steady(trial, ["--method", "mmap", "--size", "64K", big_file(trial)],
                  memory_mib=SCAN_MEMORY_MIB)


@scenario("interleaved", "16 streams in turn on one descriptor", settings=EITHER_START,
          tags=GAINING)
def interleaved(trial: Trial) -> Sample:
    return steady(trial, ["--method", "pread", "--streams", 16, "--size", "64K", big_file(trial)],
                  warm_s=0.5, window_s=1.2)


@scenario("eight-readers", "8 sequential readers", profiles=("hdd",),
          settings=sweep(DEFAULT_KB, TUNED_KB, also_kb=[LARGEST_KB]), tags=GAINING)
def eight_readers(trial: Trial) -> Sample:
    files = [trial.disk.zeros(f"reader-{index}", 192) for index in range(8)]
    readers = [("--size", "64K", file) for file in files]
    if not trial.setting.agent and trial.setting.read_ahead_kb < TUNED_KB:
        return steady(trial, *readers, warm_s=0.5)
    # Readers advance a window at a time, and one round of the largest windows takes half a second.
    return steady(trial, *readers, warm_s=0.25 if trial.setting.agent else 2, window_s=3)


@scenario("random-mmap", "random mmap, 2 GiB under a 256 MiB limit",
          settings=sweep(LARGEST_KB, DEFAULT_KB, also_kb=[SMALLEST_KB]), tags=GAINING)
def random_mmap(trial: Trial) -> Sample:
    return steady(trial, [*RANDOM_MMAP, big_file(trial)], memory_mib=256)


@scenario("random-pread", "random 4 KiB pread, 2 GiB under a 256 MiB limit",
          profiles=("cloud", "fast"),
          settings=no_sweep(DEFAULT_KB, TUNED_KB), tags=STEADY, rounds=6)
def random_pread(trial: Trial) -> Sample:
    return steady(trial, ["--pattern", "random", "--method", "pread", big_file(trial)],
                  memory_mib=256)


@scenario("thrashing", "100 streams under a 64 MiB limit", settings=sweep(TUNED_KB, DEFAULT_KB),
          tags=GAINING)
def thrashing(trial: Trial) -> Sample:
    return steady(trial, ["--streams", 100, "--own-descriptors", "--size", "64K", big_file(trial)],
                  memory_mib=64, warm_s=0.8, window_s=1.2)


@scenario("mixed", "a sequential beside a random mmap reader (geometric mean)",
          settings=EITHER_START, tags=STEADY)
def mixed(trial: Trial) -> Sample:
    other = trial.disk.zeros("other", 2048)
    return steady(trial, ["--size", "64K", big_file(trial)], [*RANDOM_MMAP, other],
                  memory_mib=256, settle_s=3, names=("sequential", "random"))


@scenario("mixed-backward", "a sequential beside a backward reader (geometric mean)",
          tags=["prefetch"])
def mixed_backward(trial: Trial) -> Sample:
    other = trial.disk.zeros("other", 2048)
    return steady(trial, ["--size", "64K", big_file(trial)], ["--pattern", "reverse", other],
                  memory_mib=256, settle_s=2, names=("sequential", "backward"))


@scenario("backward", "4 KiB reads backwards", profiles=("cloud", "hdd"), settings=no_sweep(),
          tags=["prefetch"])
def backward(trial: Trial) -> Sample:
    return timed_reader(trial, "--pattern", "reverse", "--seconds", learning_time_s(trial))[0]


@scenario("strided", "4 KiB of every 64 KiB", profiles=("cloud", "hdd"), settings=no_sweep(),
          tags=["prefetch"])
def strided(trial: Trial) -> Sample:
    return timed_reader(trial, "--pattern", "strided", "--stride", "64K",
                        "--seconds", learning_time_s(trial))[0]


def learning_time_s(trial: Trial) -> float:
    """A static value is as fast in its first moment as later; the agent's start counts too."""
    return 2.5 if trial.setting.agent else 0.6


@scenario("phases", "a scan, random mmap, a backward scan (geometric mean)", tags=["prefetch"])
def phases(trial: Trial) -> Sample:
    length: list[Word] = ["--seconds", learning_time_s(trial)]
    sample, truth = timed_reader(
        trial, *length, "--size", "64K",
        "--then", *length, *RANDOM_MMAP,
        "--then", *length, "--pattern", "reverse", memory_mib=256)
    rates = [phase["total_bytes"] / phase["seconds"] / MB for phase in truth["phases"]]
    sample.speed = geometric_mean(rates)
    sample.figures = dict(zip(("scan (MB/s)", "random (MB/s)", "backward (MB/s)"), rates))
    return sample


@scenario("growing-streams", "the 2007 thrashing test, 50 times as fast")
def growing_streams(trial: Trial) -> Sample:
    return timed_reader(trial, "--streams", 200, "--own-descriptors", "--size", "64K",
                        "--add-stream", 1 / 50, "--stream-rate", 100_000 * 50,
                        "--seconds", 200 / 50, memory_mib=128)[0]


@targets
def reader_targets(results: Results) -> Iterator[Target]:
    for name, factor in (("sequential", 2.3), ("sequential-mmap", 2.3), ("interleaved", 3),
                         ("eight-readers", 3), ("random-mmap", 8), ("thrashing", 5)):
        yield Target(name, "speed against the starting value", results.speedup(name), factor)
        yield Target(name, "time to reach the gain",
                     results.figure(name, results.agent_setting(name), GAIN),
                     at_most=SETTLE_S, unit="s")
    yield Target("random-pread", "speed against the starting value",
                 results.paired_speedup("random-pread"), 0.98)
    yield Target("random-pread", "device bytes for each byte read, against untuned",
                 ratio(results.amplification("random-pread", "pagepilot"),
                       results.amplification("random-pread", "128K")), at_most=1.02)
    yield Target("mixed", "speed against the best static value", results.against_best("mixed"),
                 0.95)
    yield Target("backward", "share of the disk's bandwidth",
                 ratio(results.speed("backward", "pagepilot"), CLOUD_MB_PER_S / 100), 80, unit="%")
    yield Target("strided", "share of the disk's IOPS",
                 ratio(results.speed("strided", "pagepilot"), CLOUD_IOPS * 4096 / MB / 100), 80,
                 unit="%")
