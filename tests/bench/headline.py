# SPDX-License-Identifier: GPL-2.0-only
"""The README's figures, drawn from the same results as the performance page."""

import textwrap

from results import Results
from scenarios.cost import BUSY, MAPS, RSS
from scenarios.neighbours import MEDIAN
from scenarios.writes import PEAK
from tables import digits, table

# A row's text, and the scenarios whose gains it gives, in the order of the text.
ROWS = (
    ("`sqlite3` on an index of random keys; the same on unmodelled storage",
     ("index-scan", "index-scan-host")),
    ("PostgreSQL from a cold cache to its warm rate; RocksDB lookups",
     ("pgbench-warm-up", "rocksdb-unlimited")),
    ("`grep -r`; `tar` of a source tree; `grep -r` on unmodelled storage",
     ("grep-tree", "tar-tree", "grep-tree-host")),
    ("with history: Python importing pandas; a restarted PostgreSQL coming up to speed",
     ("python-start", "postgres-restart")),
    ("`sqlite3 ... ORDER BY rowid DESC`; `tac`", ("sqlite", "tac")),
    ("PostgreSQL: a backward index scan; a sequential scan",
     ("postgres-backward", "postgres-scan")),
    ("one sequential reader; nginx with 40 video clients on a hard disk",
     ("sequential", "video-server")),
    ("random faults, from `read_ahead_kb` 8192; 100 streams that thrash, from 4096",
     ("random-mmap", "thrashing")),
    ("sequential swap-in", ("swap-sequential",)),
    ("random reads of data far larger than memory: `pread`; RocksDB", ("random-pread", "rocksdb")),
    ("cached reads; cached writes; `O_DIRECT` reads of a RAM disk",
     ("cached-read", "cached-write", "direct-random")),
)
COST_ROWS = ("cached-read", "cached-write", "direct-random")
UNKNOWN = "(not measured)"


def gain(results: Results, name: str) -> str:
    value = results.paired_speedup(name) if name in COST_ROWS else results.speedup(name)
    if value is None:
        return UNKNOWN
    return f"{value:.{0 if value >= 10 else 1 if value >= 1.2 else 2}f}x"


def headline(results: Results) -> str:
    def figure(scenario: str, setting: str, name: str) -> str:
        value = results.figure(scenario, setting, name)
        return UNKNOWN if value is None else digits(value)

    rows = [[text, "; ".join(gain(results, name) for name in names)] for text, names in ROWS]
    prose = (
        f"Beside a scan that gains {gain(results, 'quiet-neighbour')}, a database's median read "
        f"goes from {figure('quiet-neighbour', '128K', MEDIAN)} to "
        f"{figure('quiet-neighbour', 'pagepilot', MEDIAN)} ms. With write-behind and its throttle, "
        f"a 1000 MiB write leaves at most {figure('write-burst', 'throttle', PEAK)} MiB dirty. "
        f"The agent takes {figure('footprint', 'pagepilot', RSS)} MiB, and its BPF maps "
        f"{figure('footprint', 'pagepilot', MAPS)} MiB more. Following 500 MB/s of sequential "
        f"reads takes {figure('footprint', 'pagepilot', BUSY)}% of a core.")
    return f"{table(['workload', 'gain'], rows)}\n{textwrap.fill(prose, 116)}\n"
