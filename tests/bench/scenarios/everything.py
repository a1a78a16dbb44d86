# SPDX-License-Identifier: GPL-2.0-only
"""A database, a backup, cold starts and a writer at once, on one disk and under one limit."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from jobs import UNTUNED
from lab import Word, run
from measure import DATABASE, MEDIAN_BOUND, P99_BOUND, DeviceMeter, fio, percentiles_ms
from results import Results
from scenario import Sample, Target, pagepilot, scenario, targets
from scenarios.history import python_start
from scenarios.scattered import shards
from scenarios.trees import headers, training_set
from trial import Trial

NAME = "everything"
# Less than the backup reads in one pass, so that every pass is cold.
LIMIT_MIB = 640
# The untuned kernel has nothing to learn or to get wrong over time, so its run is shorter.
UNTUNED_SHARE = 0.2
# From the end of one cold start to the next.
START_PAUSE_S = 5
WRITER: list[Word] = ["--rw=write", "--bs=256k", "--size=256M", "--rate_iops=20", "--fsync=1"]
READ_MEDIAN, READ_P99 = "database's median read (ms)", "database's p99 read (ms)"
SYNC_MEDIAN, SYNC_P99 = "writer's median fsync (ms)", "writer's p99 fsync (ms)"
BACKUP, START = "backup (s)", "cold start (s)"
BOUNDS = {READ_MEDIAN: MEDIAN_BOUND, READ_P99: P99_BOUND, SYNC_MEDIAN: MEDIAN_BOUND,
          SYNC_P99: P99_BOUND, BACKUP: MEDIAN_BOUND, START: MEDIAN_BOUND}


def median_run_s(command: Sequence[Word], end_s: float, before: Sequence[Word] = (),
                 pause_s: float = 0) -> float:
    """Repeats a command until `end_s`. A run that outlasts the others' load counts only alone."""
    times_s: list[float] = []
    while not times_s or time.monotonic() + pause_s < end_s:
        time.sleep(pause_s if times_s else 0)
        if before:
            run(*before)
        start_s = time.monotonic()
        run(*command)
        if not times_s or time.monotonic() < end_s:
            times_s.append(time.monotonic() - start_s)
    return median(times_s)


@scenario(NAME, f"a paced database, a backup, cold starts and a writer, in {LIMIT_MIB} MiB",
          unit="backups/min", settings=[UNTUNED, pagepilot()], group="Everything at once", rounds=1)
def everything(trial: Trial) -> Sample:
    database, written = trial.disk.zeros("other", 2048), trial.disk.zeros("written", 256)
    saved, start = [headers(trial), training_set(trial), *shards(trial)], python_start(trial)
    seconds = max(round(trial.long_run_s * (1 if trial.setting.agent else UNTUNED_SHARE)), 1)
    limit = trial.limited(LIMIT_MIB)
    trial.reboot()
    meter, end_s = DeviceMeter(trial.disk), time.monotonic() + seconds
    with ThreadPoolExecutor(4) as pool:
        reads = pool.submit(fio, database, seconds, *DATABASE, limit=limit)
        writes = pool.submit(fio, written, seconds, *WRITER, limit=limit)
        # To /dev/null, tar would not read the files.
        backups = pool.submit(median_run_s, [*limit, "tar", "-cf", "/dev/zero", *saved], end_s)
        starts = pool.submit(median_run_s, [*limit, *start.command], end_s,
                             ["vmtouch", "-qe", *start.data], START_PAUSE_S)
    values = [*percentiles_ms(reads.result()["read"]["clat_ns"]),
              *percentiles_ms(writes.result()["sync"]["lat_ns"]), backups.result(), starts.result()]
    return Sample(60 / backups.result(), meter.mb_per_s(),
                  dict(zip(BOUNDS, values, strict=True)) | {"length (s)": seconds})


@targets
def everything_targets(results: Results) -> Iterator[Target]:
    for figure, bound in BOUNDS.items():
        yield Target(NAME, f"{figure.partition(' (')[0]} against untuned",
                     results.against_untuned(NAME, figure), at_most=bound)
