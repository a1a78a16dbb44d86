# SPDX-License-Identifier: GPL-2.0-only
"""A database that reads 50 times a second, beside a reader that the agent speeds up."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from lab import Word
from measure import DATABASE, MEDIAN_BOUND, P99_BOUND, Progress, fio, percentiles_ms
from results import Results
from scenario import DEFAULT_KB, Sample, Target, pagepilot, scenario, static, targets
from scenarios.readers import CLOUD_MB_PER_S, big_file
from trial import Trial, stop

GROUP = "Neighbours"
MEDIAN, P99 = "neighbour's median (ms)", "neighbour's p99 (ms)"
RAMP_S, RUN_S = 1, 3


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    profiles: tuple[str, ...]
    direct: bool = False
    backward: bool = False
    # The bandwidth that the disk drops to, just before the database starts.
    slowed_mb_per_s: int = 0


CLOUDS = ("cloud", "cloud-small")
CASES = (
    Case("quiet-neighbour", "a scan beside 50 reads a second", (*CLOUDS, "parallel")),
    Case("quiet-direct", "the same, with O_DIRECT reads", ("cloud",), direct=True),
    Case("quiet-backward", "a backward reader beside 50 reads a second", CLOUDS, backward=True),
    Case("quiet-backward-direct", "the same, with O_DIRECT reads", ("cloud",), True, True),
    Case("quiet-slowdown", "a scan beside 50 reads a second, as the disk drops to 200 MB/s",
         ("cloud",), slowed_mb_per_s=200),
)


def beside_database(trial: Trial, case: Case) -> Sample:
    """The speed is the large reader's, while the database is being timed."""
    path, database = big_file(trial), trial.disk.zeros("other", 2048)
    progress = trial.folder / "progress"
    trial.begin()
    trial.start_agent()
    pattern: list[Word] = ["--pattern", "reverse"] if case.backward else ["--size", "64K"]
    reader = trial.spawn(*trial.limited(256), "workload", "--loop", "evict", "--progress", progress,
                         *pattern, path)
    if case.slowed_mb_per_s:
        time.sleep(1)
        trial.undo.callback(trial.disk.set_speed, CLOUD_MB_PER_S)
        trial.disk.set_speed(case.slowed_mb_per_s)
    # A static value has nothing to learn.
    ramp_s = RAMP_S if trial.setting.agent else 0
    report = fio(database, RUN_S, *DATABASE, f"--direct={case.direct:d}", f"--ramp_time={ramp_s}")
    end_s = time.monotonic()
    stop(reader)
    return Sample(Progress(progress.read_text()).mb_per_s(end_s - RUN_S, end_s - 0.5),
                  figures=dict(zip((MEDIAN, P99), percentiles_ms(report["read"]["clat_ns"]))))


def register(case: Case) -> None:
    scenario(case.name, case.title, profiles=case.profiles, group=GROUP,
             settings=[static(DEFAULT_KB), pagepilot()])(lambda trial: beside_database(trial, case))


for each in CASES:
    register(each)


def latency_targets(results: Results, name: str) -> Iterator[Target]:
    for figure, text, bound in ((MEDIAN, "median", MEDIAN_BOUND), (P99, "p99", P99_BOUND)):
        yield Target(name, f"the neighbour's {text} against untuned",
                     results.against_untuned(name, figure), at_most=bound)


@targets
def neighbour_targets(results: Results) -> Iterator[Target]:
    for case in CASES:
        for profile in case.profiles:
            name = case.name if profile == "cloud" else f"{case.name}-{profile}"
            yield from latency_targets(results, name)
        if not case.slowed_mb_per_s:
            yield Target(case.name, "speed against the starting value", results.speedup(case.name),
                         1.9)
