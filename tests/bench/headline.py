# SPDX-License-Identifier: GPL-2.0-only
"""The README's figures, drawn from the same results as the performance page."""

import textwrap

from jobs import HOST, MODEL
from limits import FIRST, PLAIN, SECOND, gain as job_gain, jobs_on, overall
from results import Results
from scenario import SCENARIOS
from scenarios.footprint import BUSY, TOTAL
from scenarios.neighbours import MEDIAN
from scenarios.warm_up import warm_up_gain
from scenarios.writes import PEAK
from stats import Estimate
from tables import digits, table

# A row's text, and the whole jobs whose gains it gives on both disks, in the order of the text.
JOB_ROWS = (
    ("`sqlite3` on an index of random keys; RocksDB lookups", FIRST,
     ("index-scan", "rocksdb-unlimited")),
    ("`grep -r`; `tar` of a source tree; `git status`", FIRST,
     ("grep-tree", "tar-tree", "git-status")),
    ("`sqlite3 ... ORDER BY rowid DESC`; `tac`", FIRST, ("sqlite", "tac")),
    ("PostgreSQL: a backward index scan; a sequential scan", FIRST,
     ("postgres-backward", "postgres-scan")),
    ("numpy loading a model's shards; `cp` of a large file", FIRST, ("model-shards", "cp")),
    ("with history: Python importing pandas; a Java start", SECOND, ("python-start", "java-start")),
)
# These run only on modelled disks.
ROWS = (
    ("one sequential reader; nginx with 40 video clients on a hard disk",
     ("sequential", "video-server")),
    ("random faults, from `read_ahead_kb` 8192; 100 streams that thrash, from 4096",
     ("random-mmap", "thrashing")),
    ("sequential swap-in", ("swap-sequential",)),
    ("random reads of data far larger than memory: `pread`; RocksDB", ("random-pread", "rocksdb")),
    ("cached reads; cached writes; `O_DIRECT` reads of a RAM disk",
     ("cached-read", "cached-write", "direct-random")),
)
UNKNOWN = "(not measured)"


def factor(measured: Estimate | float | None) -> str:
    value = measured.value if isinstance(measured, Estimate) else measured
    if value is None:
        return UNKNOWN
    if not value:
        return "never"
    return f"{value:.{0 if value >= 10 else 1 if value >= 1.2 else 2}f}x"


def gain(results: Results, name: str) -> str:
    return factor(results.paired_speedup(name))


def gains_table(results: Results) -> str:
    rows = [[text, *("; ".join(factor(job_gain(results, SCENARIOS[name + suffix], way))
                               for name in names) for suffix in ("", f"-{HOST}"))]
            for text, way, names in JOB_ROWS]
    rows.append(["PostgreSQL coming up to speed: from a cold cache; restarted, with history",
                 "; ".join(factor(warm_up_gain(results, name))
                           for name in ("pgbench-warm-up", "postgres-restart")), ""])
    rows += [[text, "; ".join(gain(results, name) for name in names), ""] for text, names in ROWS]
    return table(["workload", "gain, modelled disk", "gain, real storage"], rows)


def headline(results: Results) -> str:
    def figure(scenario: str, setting: str, name: str) -> str:
        value = results.figure(scenario, setting, name)
        return UNKNOWN if value is None else digits(value)

    def means(profile: str) -> str:
        plain, first, second = (factor(found[0] if found else None) for found in (
            overall(results, profile, way) for way in (PLAIN, FIRST, SECOND)))
        return f"{plain} that time untuned, {first} on a first run and {second} with history"

    limits = (
        f"A job's best possible time is its warm-cache time or the disk's transfer time, whichever "
        f"is longer. On the modelled disk, {len(jobs_on(MODEL))} everyday jobs take "
        f"{means(MODEL)}. On real storage they take {means(HOST)} (geometric means).")
    prose = (
        f"Beside a scan that gains {gain(results, 'quiet-neighbour')}, a database's median read "
        f"goes from {figure('quiet-neighbour', '128K', MEDIAN)} to "
        f"{figure('quiet-neighbour', 'pagepilot', MEDIAN)} ms. With write-behind and its throttle, "
        f"a 1000 MiB write leaves at most {figure('write-burst', 'throttle', PEAK)} MiB dirty. "
        f"The agent, its workers and its BPF maps take {figure('footprint', 'pagepilot', TOTAL)} "
        f"MiB, and {figure('footprint-at-scale', 'pagepilot', TOTAL)} MiB beside 100,000 files. "
        f"Following 500 MB/s of sequential reads takes {figure('footprint', 'pagepilot', BUSY)}% "
        f"of a core.")
    return gains_table(results) + "".join(
        f"\n{textwrap.fill(text, 116, break_on_hyphens=False)}\n" for text in (limits, prose))
