# SPDX-License-Identifier: GPL-2.0-only
"""Debian's PostgreSQL on the scratch disk, and pgbench as its load."""

import signal
from pathlib import Path

from lab import BenchError, Word, run
from measure import number
from trial import Process, Trial, wait_until

PROGRAMS = Path("/usr/lib/postgresql/15/bin")
AS_POSTGRES: list[Word] = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups",
                           "--pdeathsig=keep"]


class Postgres:
    """pgbench's tables at a scale, and a server that listens only on a socket of the trial's."""

    def __init__(self, trial: Trial, scale: int):
        self._trial = trial
        self.log = trial.folder / "postgres.log"
        self._sockets = trial.folder / "sockets"
        run("install", "-d", "-o", "postgres", self._sockets)
        # Goes before a client, so that no PG variable of the caller's can point it elsewhere.
        client: list[Word] = ["env", "-i", f"PGHOST={self._sockets}", "PGUSER=postgres",
                              "PGDATABASE=postgres"]
        self.psql: list[Word] = [*client, PROGRAMS / "psql", "-XAtq"]
        self._pgbench: list[Word] = [*client, PROGRAMS / "pgbench"]
        self.data = trial.disk.mount / f"postgres-{scale}"
        trial.disk.data(self.data.name, lambda _: self._create(scale))

    def _create(self, scale: int) -> None:
        run("install", "-d", "-o", "postgres", self.data)
        run(*AS_POSTGRES, PROGRAMS / "initdb", "--no-sync", "--no-locale", "-A", "trust", self.data)
        with self._trial.scope():
            self.start()
            run(*self._pgbench, "-i", "-I", "dtGvp", "-s", scale)

    def start(self, *options: Word, limit: list[Word] | None = None) -> None:
        """Returns when it accepts clients. It is shut down when the trial or its scope ends."""
        log = self.log
        server = self._trial.spawn(
            *limit or [], *AS_POSTGRES, PROGRAMS / "postgres", "-D", self.data, "-p", 5432, "-k",
            self._sockets, "--listen_addresses=", "--autovacuum=off", "--jit=off",
            "--max_parallel_workers_per_gather=0", *options, stderr=log)
        self._trial.undo.callback(self._stop, server)
        wait_until(lambda: "ready to accept" in log.read_text() or server.poll() is not None,
                   "PostgreSQL")
        if server.poll() is not None:
            raise BenchError(log.read_text())

    @staticmethod
    def _stop(server: Process) -> None:
        server.send_signal(signal.SIGINT)
        server.wait()

    def start_quickly(self, query: str = "SELECT * FROM pgbench_accounts", plan: str = "") -> None:
        """Starts it with the disk's delays off, and checks that the query's plan has this text.

        Planning brings in the catalogs, which a running server would have at hand.
        """
        with self._trial.disk.fast():
            self.start()
            if plan not in run(*self.psql, "-c", f"EXPLAIN {query}"):
                raise BenchError(f"the plan has no {plan}")

    def load(self, since_s: float, seconds: int, *options: Word) -> list[float]:
        """Runs 4 clients. Returns when each transaction ended, after the time.time() `since_s`."""
        logs = self._trial.tmpfs()
        output = run(*self._pgbench, "--no-vacuum", "--client=4", f"--time={seconds}", "--log",
                     f"--log-prefix={logs}/log", *options)
        if number(r"^number of failed transactions: (\d+)", output):
            raise BenchError(output)
        rows = (line.split() for log in logs.iterdir() for line in log.read_text().splitlines())
        return sorted(int(row[4]) + int(row[5]) / 1e6 - since_s for row in rows)
