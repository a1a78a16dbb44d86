# SPDX-License-Identifier: GPL-2.0-only
"""Whole jobs: a program timed from its start to its exit, and what its limit is made from."""

import os
import select
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lab import BenchError, Word, page_counts, run
from measure import MB, DeviceMeter, SavingMeter
from scenario import (DEFAULT_KB, DRY_RUN, JOB, JOBS, MIN_RUNS, SCENARIOS, SERIAL, TIME, TUNED_KB,
                      Sample, Setting, pagepilot, scenario, static)
from trial import PATIENCE_S, Trial

UNIT = "jobs/min"
READ, WARM, FILES = "read (MB)", "warm (s)", "files read"
MODEL, HOST = "cloud", "host"
# The host's disk is fast enough for the processor to set the time, which varies far more.
HOST_ROUNDS = 6
UNTUNED = static(DEFAULT_KB)
VMTOUCH = Setting("vmtouch", other_means=True)
# Without readahead, the device reads only what the job asks for.
USAGE = Setting("usage", read_ahead_kb=0, other_means=True, once=True)
# So that the agent's own start is over, as it would be on a running machine.
AGENT_START_S = 0.2
# What is still being read this long after a program has ended counts too.
LAST_READS_S = 0.05


def with_history(figure: str) -> str:
    """The name that a figure of the first run has in the second."""
    return f"with history: {figure}"


@dataclass
class Job:
    """Good for one run."""

    command: Sequence[Word]
    # The files and folders that a user would give to vmtouch. The job reads no others on the disk.
    data: Sequence[Path]
    status: int = 0
    # Starts a server that the command needs. It is not timed.
    start_server: Callable[[], object] = lambda: None


Prepare = Callable[[Trial], Job]


def run_to_end(trial: Trial, job: Job) -> None:
    errors = trial.folder / "job-errors"
    process = trial.spawn(*job.command, stderr=errors)
    # Popen.wait() with a timeout polls, which would round the time up.
    handle = os.pidfd_open(process.pid)
    trial.undo.callback(os.close, handle)
    if not select.select([handle], [], [], 3 * PATIENCE_S)[0]:
        raise BenchError(f"{job.command[0]} did not end")
    if process.wait() != job.status:
        raise BenchError(f"{job.command[0]} failed: {errors.read_text()[-2000:]}")


def touch_first(trial: Trial, data: Sequence[Path]) -> None:
    """Reads the data into the cache if that is the trial's setting."""
    if trial.setting == VMTOUCH:
        run("vmtouch", "-qt", *data)


def timed(trial: Trial, prepare: Prepare, cold: bool = True) -> Sample:
    """One run, under a new agent if the setting has one."""
    with trial.scope():
        job = prepare(trial)
        if cold:
            trial.begin()
        job.start_server()
        if trial.setting.agent:
            trial.start_agent(history=True)
            time.sleep(AGENT_START_S)
        saving, meter = SavingMeter(trial), DeviceMeter(trial.disk)
        touch_first(trial, job.data)
        run_to_end(trial, job)
        seconds = meter.seconds()
        time.sleep(LAST_READS_S)
        read_mb = meter.bytes() / MB
        figures = {TIME: seconds, READ: read_mb} | saving.figures()
        trial.stop_agent()
    return Sample(60 / seconds, read_mb / seconds, figures)


def timed_warm(trial: Trial, prepare: Prepare) -> Sample:
    """One run of a job that has just been run without the agent. It needs no server."""
    job = prepare(trial)
    with trial.disk.fast():
        run_to_end(trial, job)
    return timed(trial, prepare, cold=False)


def is_cached(path: Path) -> bool:
    with path.open("rb") as file:
        return page_counts(file.fileno()).cached > 0


def usage(trial: Trial, prepare: Prepare) -> Sample:
    """Counts the bytes, metadata included, and the files that the job needs from the disk."""
    job = prepare(trial)
    trial.begin()
    # ext4 reads ahead in its inode tables, whatever read_ahead_kb says. The next mount resets this.
    for path in Path("/sys/fs/ext4").glob(f"{trial.disk.device.name}/inode_readahead_blks"):
        path.write_text("0")
    job.start_server()
    with trial.disk.fast():
        meter = DeviceMeter(trial.disk)
        run_to_end(trial, job)
        seconds, read_mb = meter.seconds(), meter.bytes() / MB
        files = sum(is_cached(path) for top in job.data for path in (top, *top.rglob("*"))
                    if not path.is_symlink() and path.is_file())
    return Sample(60 / seconds, figures={READ: read_mb, FILES: files})


def run_job(trial: Trial, prepare: Prepare) -> Sample:
    """The speed is that of a first run. A warm run, or a second with history, gives figures."""
    if trial.setting == USAGE:
        return usage(trial, prepare)
    sample = timed(trial, prepare)
    if JOB not in trial.scenario.tags or trial.setting == DRY_RUN:
        return sample
    if trial.setting.agent:
        trial.log = trial.log.with_suffix(".history.log")
        second = timed(trial, prepare)
        sample.figures |= {with_history(name): value for name, value in second.figures.items()}
    elif trial.setting == UNTUNED and trial.disk.profile == MODEL:
        sample.figures[WARM] = timed(trial, prepare, cold=False).figures[TIME]
    return sample


def whole_job(name: str, title: str, *, static_kb: Sequence[int] = (TUNED_KB,), serial: bool = True,
              tags: Sequence[str] = (), rounds: int = MIN_RUNS,
              host_rounds: int = HOST_ROUNDS) -> Callable[[Prepare], Prepare]:
    """Registers NAME on the modelled disk and NAME-host on the machine's own storage.

    `static_kb` are the values besides the default that can matter to the job.
    """
    def register(prepare: Prepare) -> Prepare:
        settings = [UNTUNED, pagepilot(), *(static(kb) for kb in static_kb if kb != DEFAULT_KB),
                    VMTOUCH]
        shared_tags = [JOB, SERIAL] if serial else [JOB]
        scenario(name, title, profiles=(MODEL,), unit=UNIT, settings=[*settings, USAGE], group=JOBS,
                 tags=[*shared_tags, *tags], rounds=rounds)(lambda trial: run_job(trial, prepare))
        SCENARIOS[f"{name}-{HOST}"] = replace(
            SCENARIOS[name], name=f"{name}-{HOST}", profile=HOST, settings=settings,
            tags=frozenset(shared_tags), rounds=host_rounds)
        return prepare
    return register
