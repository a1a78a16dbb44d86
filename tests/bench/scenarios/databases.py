# SPDX-License-Identifier: GPL-2.0-only
"""Debian's SQLite, PostgreSQL and RocksDB, unmodified."""

from collections.abc import Iterator
from pathlib import Path

from jobs import Job, whole_job
from lab import Word, run
from measure import self_timed
from postgres import Postgres
from results import Results
from scenario import SWEEP_KB, Sample, Target, no_sweep, scenario, targets
from trial import Trial

# 256 MiB of accounts.
PGBENCH_SCALE = 20
ROCKSDB_KEYS = 250_000


@whole_job("sqlite", "sqlite3, ORDER BY rowid DESC over 21 MB", static_kb=(),
           tags=["suite", "prefetch"])
def sqlite(trial: Trial) -> Job:
    database = trial.disk.data("events.db", lambda path: run("sqlite3", path, """
        PRAGMA page_size = 4096;
        CREATE TABLE events (body TEXT);
        INSERT INTO events SELECT printf('%0400d', value) FROM generate_series(1, 46000);
    """))
    return Job(["sqlite3", "-readonly", database,
                "SELECT length(body) FROM events ORDER BY rowid DESC"], [database])


def query_job(trial: Trial, query: str, plan: str) -> Job:
    server = Postgres(trial, PGBENCH_SCALE)
    return Job([*server.psql, "-c", query], [server.data / "base"],
               start_server=lambda: server.start_quickly(query, plan))


@whole_job("postgres-scan", "PostgreSQL, a sequential scan of 256 MiB", static_kb=SWEEP_KB,
           tags=["suite"], rounds=6)
def postgres_scan(trial: Trial) -> Job:
    return query_job(trial, "SELECT sum(abalance) FROM pgbench_accounts", "Seq Scan")


@whole_job("postgres-backward", "PostgreSQL, a backward index scan of 150,000 rows", static_kb=(),
           tags=["suite", "prefetch"])
def postgres_backward(trial: Trial) -> Job:
    return query_job(trial, "SELECT sum(abalance) FROM (SELECT abalance FROM pgbench_accounts "
                     "ORDER BY aid DESC LIMIT 150000) AS latest", "Index Scan Backward")


def rocksdb_reader(trial: Trial, *options: Word) -> Job:
    """Builds the database, and returns a job that reads it at random."""
    def command(path: Path) -> list[Word]:
        return ["db_bench", f"--db={path}", f"--num={ROCKSDB_KEYS}", "--value_size=1000",
                "--compression_type=none", "--block_size=16384", "--seed=1"]

    path = trial.disk.data("rocksdb", lambda path: run(
        *command(path), "--benchmarks=fillseq,flush", "--disable_wal"))
    return Job([*command(path), "--benchmarks=readrandom", "--use_existing_db", "--readonly",
                "--mmap_read", *options], [path])


def read_rocksdb(trial: Trial, *options: Word) -> Sample:
    reader = rocksdb_reader(trial).command
    trial.begin()
    return self_timed(trial, r"^readrandom .* (\d+) ops/sec", *trial.limited(96), *reader,
                      "--duration=1", "--ops_between_duration_checks=1", *options)


@scenario("rocksdb", "db_bench readrandom, mmap, 250 MB under a 96 MiB limit", unit="ops/s",
          settings=no_sweep(), rounds=12)
def rocksdb(trial: Trial) -> Sample:
    return read_rocksdb(trial)


@scenario("rocksdb-unhinted", "the same with advise_random_on_open off", unit="ops/s",
          rounds=6)
def rocksdb_unhinted(trial: Trial) -> Sample:
    return read_rocksdb(trial, "--advise_random_on_open=false")


@targets
def database_targets(results: Results) -> Iterator[Target]:
    yield Target("sqlite", "speed against the starting value", results.speedup("sqlite"), 25)
    yield Target("postgres-scan", "speed against the best static value",
                 results.against_best("postgres-scan"), 0.92)
    for name in ("rocksdb", "rocksdb-unhinted"):
        yield Target(name, "speed against the starting value", results.paired_speedup(name), 0.97)
