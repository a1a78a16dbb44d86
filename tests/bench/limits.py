# SPDX-License-Identifier: GPL-2.0-only
"""Whole jobs against their limit: the time that no tuning of the disk's reads could beat."""

from collections.abc import Iterator
from dataclasses import dataclass

from jobs import FILES, HOST, MODEL, READ, UNTUNED, USAGE, VMTOUCH, WARM, with_history
from results import Results
from scenario import JOB, SCENARIOS, TIME, Scenario, Target, targets
from scenarios.readers import CLOUD_IOPS, CLOUD_MB_PER_S
from scenarios.storage import HOST_LIMITS, IOPS
from stats import Estimate, geometric_mean, lowest, ratio
from tables import digits, estimate_cell, table, times

DISKS = {MODEL: "modelled disk", HOST: "real storage"}
PLAIN, STATIC, TOUCHED = "untuned", "best static value", "vmtouch first"
FIRST, SECOND = "pagepilot, first run", "pagepilot, with history"
WAYS = (PLAIN, STATIC, TOUCHED, FIRST, SECOND)
MEAN_BOUNDS = {FIRST: 2.0, SECOND: 1.5}
WORST_BOUND, NO_HARM = 4, 0.97


@dataclass
class Limit:
    warm_s: float
    disk_s: float

    def seconds(self) -> float:
        return max(self.warm_s, self.disk_s)


def jobs_on(profile: str) -> list[Scenario]:
    return [job for job in SCENARIOS.values() if JOB in job.tags and job.profile == profile]


def limit(results: Results, job: Scenario) -> Limit | None:
    """The warm time and what the job uses are the same on every disk, and are measured on one."""
    warm_s = results.figure(job.base, UNTUNED.name, WARM)
    mb_per_s, iops = (CLOUD_MB_PER_S, CLOUD_IOPS) if job.profile == MODEL else (
        results.speed(HOST_LIMITS, UNTUNED.name), results.figure(HOST_LIMITS, UNTUNED.name, IOPS))
    bytes_s = ratio(results.figure(job.base, USAGE.name, READ), mb_per_s)
    requests_s = ratio(results.figure(job.base, USAGE.name, FILES), iops)
    if warm_s is None or bytes_s is None or requests_s is None:
        return None
    return Limit(warm_s, max(bytes_s, requests_s))


def seconds(results: Results, job: Scenario, way: str) -> float | None:
    setting = {PLAIN: UNTUNED.name, STATIC: results.best_static(job.name) or "",
               TOUCHED: VMTOUCH.name}.get(way, "pagepilot")
    return results.figure(job.name, setting, with_history(TIME) if way == SECOND else TIME)


def over_limit(results: Results, job: Scenario, way: str) -> float | None:
    found = limit(results, job)
    return ratio(seconds(results, job, way), found.seconds()) if found else None


def gain(results: Results, job: Scenario, way: str) -> Estimate | None:
    """The agent's speed against untuned, in the first run or the second."""
    return results.paired(results.values(job.name, UNTUNED.name, TIME), results.values(
        job.name, "pagepilot", with_history(TIME) if way == SECOND else TIME))


def overall(results: Results, profile: str, way: str) -> tuple[float, float, str] | None:
    """The geometric mean over all jobs, the worst one's figure and its name. It needs them all."""
    jobs = jobs_on(profile)
    known = {job.base: value for job in jobs if (value := over_limit(results, job, way))}
    if len(known) < len(jobs):
        return None
    worst = max(known, key=known.__getitem__)
    return geometric_mean(list(known.values())), known[worst], worst


def summary_table(results: Results) -> str:
    def cells(profile: str, way: str) -> list[str]:
        found = overall(results, profile, way)
        return [times(found[0]), f"{times(found[1])} `{found[2]}`"] if found else [
            "not measured", ""]

    return table(["time over limit", *(text for disk in DISKS.values()
                                       for text in (disk, "its worst job"))],
                 [[way, *(cell for profile in DISKS for cell in cells(profile, way))]
                  for way in WAYS])


def jobs_table(results: Results, jobs: list[Scenario]) -> str:
    def cell(job: Scenario, way: str) -> str:
        time_s, factor = seconds(results, job, way), over_limit(results, job, way)
        if time_s is None:
            return ""
        value = f"{results.best_static(job.name)}: " if way == STATIC else ""
        return value + digits(time_s) + (f" ({times(factor)})" if factor else "")

    rows = []
    for job in jobs:
        found = limit(results, job)
        parts = [digits(found.warm_s), digits(found.disk_s)] if found else ["", ""]
        rows.append([f"`{job.name}`", *parts, *(cell(job, way) for way in WAYS),
                     *(estimate_cell(gain(results, job, way)) for way in (FIRST, SECOND))])
    return table(["job", "warm", "the disk needs", *WAYS, "gain, first run", "gain, with history"],
                 rows)


@targets
def limit_targets(results: Results) -> Iterator[Target]:
    for profile, disk in DISKS.items():
        for way, bound in MEAN_BOUNDS.items():
            mean, worst, _ = overall(results, profile, way) or (None, None, None)
            yield Target("suite", f"time over limit, {disk}, {way}: geometric mean", mean,
                         at_most=bound)
            yield Target("suite", f"time over limit, {disk}, {way}: worst job", worst,
                         at_most=WORST_BOUND)
        for job in jobs_on(profile):
            yield Target(job.name, "the slower of the first and second run, speed against untuned",
                         lowest([gain(results, job, way) for way in (FIRST, SECOND)]), NO_HARM)
