# SPDX-License-Identifier: GPL-2.0-only
"""Debian's SQLite, PostgreSQL and RocksDB, unmodified."""

import re
import signal
from collections.abc import Iterator
from pathlib import Path

from lab import BenchError, Word, run
from measure import MB, DeviceMeter, SavingMeter, job, self_timed, time_limit_s
from results import Results
from scenario import SERIAL, TIME, Sample, Target, no_sweep, scenario, targets
from trial import Process, Trial, wait_until

POSTGRES = Path("/usr/lib/postgresql/15/bin")
AS_POSTGRES: list[Word] = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups",
                           "--pdeathsig=keep"]
# 256 MiB of accounts.
PGBENCH_SCALE = 20
ROCKSDB_KEYS = 250_000


@scenario("sqlite", "sqlite3, ORDER BY rowid DESC over 21 MB", settings=no_sweep(),
          tags=[SERIAL, "prefetch"])
def sqlite(trial: Trial) -> Sample:
    database = trial.disk.data("events.db", lambda path: run("sqlite3", path, """
        PRAGMA page_size = 4096;
        CREATE TABLE events (body TEXT);
        INSERT INTO events SELECT printf('%0400d', value) FROM generate_series(1, 46000);
    """))
    return job(trial, "sqlite3", "-readonly", database,
               "SELECT length(body) FROM events ORDER BY rowid DESC")


class Postgres:
    """A server on the scratch disk that listens only on a socket in the trial's folder."""

    def __init__(self, trial: Trial):
        self._trial = trial
        self._sockets = trial.folder / "sockets"
        run("install", "-d", "-o", "postgres", self._sockets)
        # Goes before a client, so that no PG variable of the caller's can point it elsewhere.
        self.client: list[Word] = ["env", "-i", f"PGHOST={self._sockets}", "PGUSER=postgres",
                                   "PGDATABASE=postgres"]
        data = trial.disk.data("postgres", self._create)
        trial.begin()
        with trial.disk.fast():
            trial.undo.callback(self._stop, self._start(data))
            # Brings in the catalogs, which a running server would have at hand.
            self.sql("EXPLAIN SELECT * FROM pgbench_accounts")

    def _create(self, data: Path) -> None:
        run("install", "-d", "-o", "postgres", data)
        run(*AS_POSTGRES, POSTGRES / "initdb", "--no-sync", "--no-locale", "-A", "trust", data)
        server = self._start(data)
        run(*self.client, POSTGRES / "pgbench", "-i", "-I", "dtGvp", "-s", PGBENCH_SCALE)
        self._stop(server)

    def _start(self, data: Path) -> Process:
        log = self._trial.folder / "postgres.log"
        server = self._trial.spawn(*AS_POSTGRES, POSTGRES / "postgres", "-D", data, "-p", 5432,
                                   "-k", self._sockets, "--listen_addresses=", "--autovacuum=off",
                                   "--max_parallel_workers_per_gather=0", "--jit=off", stderr=log)
        wait_until(lambda: "ready to accept" in log.read_text() or server.poll() is not None,
                   "PostgreSQL")
        if server.poll() is not None:
            raise BenchError(log.read_text())
        return server

    def _stop(self, server: Process) -> None:
        with self._trial.disk.fast():
            server.send_signal(signal.SIGINT)
            server.wait()

    def sql(self, script: str) -> str:
        return run(*self.client, POSTGRES / "psql", "-XAtq", stdin=script)

    def time_query(self, query: str, plan: str) -> Sample:
        """The speed is the bytes that the backend's read calls returned, over the query's time."""
        with self._trial.disk.fast():
            if plan not in self.sql(f"EXPLAIN {query}"):
                raise BenchError(f"the plan has no {plan}")
        self._trial.start_agent()
        saving, meter = SavingMeter(self._trial), DeviceMeter(self._trial.disk)
        mark = "SELECT extract(epoch FROM clock_timestamp()), pg_read_file('/proc/self/io');"
        output = self.sql(f"SET statement_timeout = '{time_limit_s(self._trial)}s';"
                          f"{mark} {query}; {mark}")
        (start_s, before), (end_s, after) = re.findall(r"([\d.]+)\|rchar: (\d+)", output)
        seconds = float(end_s) - float(start_s)
        sample = Sample((int(after) - int(before)) / seconds / MB, meter.bytes() / seconds / MB)
        if seconds < time_limit_s(self._trial):
            sample.figures = {TIME: seconds} | saving.figures()
        return sample


@scenario("postgres-scan", "PostgreSQL, a sequential scan of 256 MiB", tags=[SERIAL])
def postgres_scan(trial: Trial) -> Sample:
    return Postgres(trial).time_query("SELECT sum(abalance) FROM pgbench_accounts", "Seq Scan")


@scenario("postgres-backward", "PostgreSQL, a backward index scan of 150,000 rows",
          settings=no_sweep(), tags=[SERIAL, "prefetch"])
def postgres_backward(trial: Trial) -> Sample:
    return Postgres(trial).time_query(
        "SELECT sum(abalance) FROM "
        "(SELECT abalance FROM pgbench_accounts ORDER BY aid DESC LIMIT 150000) AS latest",
        "Index Scan Backward")


@scenario("pgbench", "pgbench select-only, 4 clients", unit="tps", settings=no_sweep())
def pgbench(trial: Trial) -> Sample:
    return self_timed(trial, r"^tps = ([\d.]+)", *Postgres(trial).client, POSTGRES / "pgbench",
                      "--select-only", "--no-vacuum", "--client=4", "--time=1", "--random-seed=1")


def rocksdb_reader(trial: Trial) -> list[Word]:
    """Builds the database, and returns the command that reads it at random."""
    def command(path: Path) -> list[Word]:
        return ["db_bench", f"--db={path}", f"--num={ROCKSDB_KEYS}", "--value_size=1000",
                "--compression_type=none", "--block_size=16384", "--seed=1"]

    path = trial.disk.data("rocksdb", lambda path: run(
        *command(path), "--benchmarks=fillseq,flush", "--disable_wal"))
    return [*command(path), "--benchmarks=readrandom", "--use_existing_db", "--readonly",
            "--mmap_read"]


def read_rocksdb(trial: Trial, *options: Word) -> Sample:
    reader = rocksdb_reader(trial)
    trial.begin()
    return self_timed(trial, r"^readrandom .* (\d+) ops/sec", *trial.limited(96), *reader,
                      "--duration=1", "--ops_between_duration_checks=1", *options)


@scenario("rocksdb", "db_bench readrandom, mmap, 250 MB under a 96 MiB limit", unit="ops/s",
          settings=no_sweep())
def rocksdb(trial: Trial) -> Sample:
    return read_rocksdb(trial)


@scenario("rocksdb-unhinted", "the same with advise_random_on_open off", unit="ops/s")
def rocksdb_unhinted(trial: Trial) -> Sample:
    return read_rocksdb(trial, "--advise_random_on_open=false")


@targets
def database_targets(results: Results) -> Iterator[Target]:
    yield Target("sqlite", "speed against the starting value", results.speedup("sqlite"), 25)
    yield Target("postgres-scan", "speed against the best static value",
                 results.against_best("postgres-scan"), 0.92)
