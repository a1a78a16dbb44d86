# SPDX-License-Identifier: GPL-2.0-only
"""PostgreSQL coming up to speed from a cold cache."""

import time
from collections.abc import Iterator
from statistics import median

from jobs import AGENT_START_S, UNTUNED, VMTOUCH, touch_first
from lab import BenchError, Word, run
from postgres import Postgres
from results import Results
from scenario import Sample, Setting, Target, pagepilot, scenario, targets
from scenarios.databases import PGBENCH_SCALE
from stats import event_rate, ratio, time_to_reach_s
from trial import Trial

GROUP = "PostgreSQL from a cold cache"
# The speed of these rows is the mean rate over the first seconds.
EARLY_S = 5
UNIT = f"tps in the first {EARLY_S} s"
REACHED, STEADY = "up to speed after (s)", "steady (tps)"
RATE_WINDOW_S = 0.3
UNTUNED_WARM_UP_S, WARM_S = 20, 2

# 480 MiB of accounts and their index.
SKEWED_SCALE, LIMIT_MIB = 32, 120
ACCOUNTS = SKEWED_SCALE * 100_000
# 95% of the lookups go to a tenth of the rows, which lie all over the table in runs of 250.
SKEWED = f"""\\set rank random_exponential(0, {ACCOUNTS - 1}, 30)
\\set aid permute(:rank / 250, {ACCOUNTS // 250}, 1) * 250 + :rank % 250 + 1
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;"""
LOAD_S, STEADY_S = 9, 3
AUTOPREWARM = Setting("autoprewarm", other_means=True)
# autoprewarm restores only the shared buffers, so they have to hold the hot rows.
AUTOPREWARM_OPTIONS: list[Word] = ["--shared_preload_libraries=pg_prewarm", "--shared_buffers=64MB"]


def load_sample(ends_s: list[float], steady: float) -> Sample:
    return Sample(event_rate(ends_s)(0, EARLY_S), figures={STEADY: steady}, events_s=ends_s)


def time_warm_ups(samples: dict[str, list[Sample]]) -> None:
    """Holds every run to the untuned steady rate, since a lower rate would be reached sooner."""
    if UNTUNED.name not in samples:
        return
    common = median(sample.figures[STEADY] for sample in samples[UNTUNED.name])
    for setting, runs in samples.items():
        for sample in runs:
            length_s = sample.events_s[-1]
            reached_s = RATE_WINDOW_S / 2 + time_to_reach_s(event_rate(sample.events_s), common,
                                                            length_s, RATE_WINDOW_S)
            # An untuned run that falls short counts as its length, which understates the gain.
            sample.figures[REACHED] = (min(reached_s, length_s) if setting == UNTUNED.name
                                       else reached_s)


@scenario("pgbench-warm-up", "pgbench select-only, 4 clients, on a running server", unit=UNIT,
          settings=[UNTUNED, pagepilot(), VMTOUCH], group=GROUP, finish=time_warm_ups)
def pgbench_warm_up(trial: Trial) -> Sample:
    server = Postgres(trial, PGBENCH_SCALE)
    trial.begin()
    server.start_quickly()
    trial.start_agent()
    start_s = time.time()
    touch_first(trial, [server.data / "base"])
    ends_s = server.load(start_s, UNTUNED_WARM_UP_S if trial.setting == UNTUNED else EARLY_S,
                         "--select-only")
    with trial.disk.fast():
        run(*server.psql, "-c", "SELECT sum(abalance) FROM pgbench_accounts")
    return load_sample(ends_s, len(server.load(0, WARM_S, "--select-only")) / WARM_S)


@scenario("postgres-restart", "a restart under load, with data 4x its memory limit", unit=UNIT,
          settings=[UNTUNED, pagepilot(), AUTOPREWARM], group=GROUP, finish=time_warm_ups, rounds=4)
def postgres_restart(trial: Trial) -> Sample:
    """The agent and autoprewarm each learn from one start, and the next is timed."""
    server, script = Postgres(trial, SKEWED_SCALE), trial.folder / "script"
    script.write_text(SKEWED)
    (server.data / "autoprewarm.blocks").unlink(missing_ok=True)
    limit = trial.limited(LIMIT_MIB)
    options = AUTOPREWARM_OPTIONS if trial.setting == AUTOPREWARM else ["--shared_buffers=8MB"]
    for _ in range(1 if trial.setting == UNTUNED else 2):
        trial.reboot()
        time.sleep(AGENT_START_S)
        with trial.scope():
            start_s = time.time()
            server.start(*options, limit=limit)
            ends_s = server.load(start_s, LOAD_S, "--protocol=prepared", f"--file={script}")
    if trial.setting == AUTOPREWARM and "successfully prewarmed" not in server.log.read_text():
        raise BenchError(f"autoprewarm restored nothing: {server.log.read_text()[-2000:]}")
    return load_sample(ends_s, event_rate(ends_s)(ends_s[-1] - STEADY_S, ends_s[-1]))


def warm_up_gain(results: Results, name: str) -> float | None:
    return ratio(*(results.figure(name, setting, REACHED)
                   for setting in (UNTUNED.name, "pagepilot")))


@targets
def warm_up_targets(results: Results) -> Iterator[Target]:
    for name in ("pgbench-warm-up", "postgres-restart"):
        yield Target(name, "time to 90% of the untuned steady rate, times shorter",
                     warm_up_gain(results, name), 5)
    yield Target("postgres-restart", "steady rate against untuned",
                 results.paired_speedup("postgres-restart", STEADY), 0.97)
