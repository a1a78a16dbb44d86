# SPDX-License-Identifier: GPL-2.0-only
"""Second starts. Between two starts the agent is restarted and the disk is remounted."""

import bisect
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from lab import BenchError, Word, run
from measure import SavingMeter, number
from results import Results, ratio
from scenario import LARGEST_KB, SERIAL, TIME, Sample, Target, no_sweep, scenario, targets
from scenarios.databases import AS_POSTGRES, POSTGRES
from trial import Process, Trial, wait_until

GROUP = "History"
FIRST, SECOND, WARM = "first start (s)", "second start (s)", "warm start (s)"
FIRST_RATE, STEADY = "first start (lookups/s)", "steady (tps)"
# So that the agent's own start is over, as it would be on a running machine.
SETTLE_S = 0.2

PYTHON: list[Word] = ["/usr/bin/python3", "-c", "import scipy.stats, pandas"]
PACKAGES = [f"/usr/lib/python3/dist-packages/{name}" for name in ("numpy", "scipy", "pandas")]
# The image lies on top of this machine's root, which supplies the interpreter.
CONTAINER = """mount -t tmpfs tmpfs "$1" && cd "$1" && mkdir upper work root &&
mount -t overlay -o "lowerdir=$2:/,upperdir=upper,workdir=work" overlay root &&
shift 2 && exec chroot root env PYTHONPATH=/app "$@" """
JDK = "/usr/lib/jvm/default-java/"
JAVA_SOURCE = """class Hello { public static void main(String[] words) {
    System.out.println(java.util.stream.IntStream.range(0, 9).sum()); } }"""
# By its path, since a compiler cache may come first in PATH.
GXX = "/usr/bin/g++"
CXX_HEADERS = ("algorithm", "iostream", "map", "memory", "string", "vector")

MAPPED_MIB = 2000
LOOKUPS = f"""import ctypes, os, random, sys, time
libc = ctypes.CDLL(None); libc.mmap.restype = ctypes.c_void_p
fd = os.open(sys.argv[1], os.O_RDONLY); size = {MAPPED_MIB} << 20
base = libc.mmap(None, ctypes.c_size_t(size), 1, 1, fd, ctypes.c_long(0)); os.close(fd)
count, end = 0, time.time() + 2
while time.time() < end: ctypes.string_at(base + random.randrange(size), 1); count += 1
print(count / 2)"""

# 480 MiB of accounts and their index.
PGBENCH_SCALE, POSTGRES_MIB = 32, 120
ACCOUNTS = PGBENCH_SCALE * 100_000
# 95% of the lookups go to a tenth of the rows, which lie all over the table in runs of 250.
SKEWED = f"""\\set rank random_exponential(0, {ACCOUNTS - 1}, 30)
\\set aid permute(:rank / 250, {ACCOUNTS // 250}, 1) * 250 + :rank % 250 + 1
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;"""
LOAD_S, STEADY_S, RATE_WINDOW_S = 9, 3, 0.3
STORM_PROCESSES = 1000


def boot(trial: Trial) -> None:
    """As after a reboot: a cold disk, and a new agent that has only its history."""
    trial.stop_agent()
    trial.begin()
    trial.start_agent("--history-dir", trial.folder / "history")
    time.sleep(SETTLE_S)


def seconds_of(command: list[Word]) -> float:
    start_s = time.monotonic()
    run(*command)
    return time.monotonic() - start_s


def starts(trial: Trial, command: Callable[[], list[Word]]) -> Sample:
    """The speed is that of the last cold start. Without the agent, one is like another."""
    figures = {}
    for name in (FIRST, SECOND) if trial.setting.agent else (FIRST,):
        boot(trial)
        saving = SavingMeter(trial)
        figures[name] = cold_s = seconds_of(command())
        figures |= {TIME: cold_s} | saving.figures()
    time.sleep(SETTLE_S)
    figures[WARM] = min(seconds_of(command()) for _ in range(2))
    return Sample(1 / cold_s, figures=figures)


def copy_into(folder: Path, *sources: Word) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    run("cp", "-a", *sources, folder)


def python_image(trial: Trial) -> Path:
    return trial.disk.data("image", lambda path: copy_into(path / "app", *PACKAGES))


@scenario("python-start", "Python imports scipy and pandas", unit="starts/s", settings=no_sweep(),
          group=GROUP, tags=[SERIAL])
def python_start(trial: Trial) -> Sample:
    packages = python_image(trial) / "app"
    return starts(trial, lambda: ["env", f"PYTHONPATH={packages}", *PYTHON])


@scenario("python-container", "the same, each time in a new cgroup and overlayfs root",
          unit="starts/s", settings=no_sweep(), group=GROUP, tags=[SERIAL])
def python_container(trial: Trial) -> Sample:
    image = python_image(trial)
    return starts(trial, lambda: [*trial.limited(1024), "unshare", "--mount", "sh", "-c", CONTAINER,
                                  "sh", tempfile.mkdtemp(dir=trial.folder), image, *PYTHON])


@scenario("java-start", "java compiles and runs one source file", unit="starts/s",
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def java_start(trial: Trial) -> Sample:
    def install(path: Path) -> None:
        copy_into(path, f"{JDK}bin", f"{JDK}conf", f"{JDK}lib")
        (path / "Hello.java").write_text(JAVA_SOURCE)

    jdk = trial.disk.data("jdk", install)
    return starts(trial, lambda: [jdk / "bin/java", "-XX:-UsePerfData", jdk / "Hello.java"])


@scenario("gcc-start", "g++ compiles one file that includes 6 standard headers", unit="starts/s",
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def gcc_start(trial: Trial) -> Sample:
    machine, version = (run(GXX, flag).strip() for flag in ("-dumpmachine", "-dumpversion"))

    def install(path: Path) -> None:
        copy_into(path, f"/usr/lib/gcc/{machine}/{version}")
        copy_into(path / "include", *Path("/usr/include").glob("*.h"),
                  *(f"/usr/include/{name}" for name in ("c++", "linux", "asm-generic", machine)))
        (path / "a.cc").write_text("".join(f"#include <{name}>\n" for name in CXX_HEADERS))

    root = trial.disk.data("gcc", install)
    includes = [f"include/c++/{version}", f"include/{machine}/c++/{version}", f"{version}/include",
                f"include/{machine}", "include"]
    return starts(trial, lambda: [GXX, f"-B{root / version}", "-nostdinc",
                                  *(f"-isystem{root / folder}" for folder in includes),
                                  "-c", root / "a.cc", "-o", trial.folder / "a.o"])


@scenario("closed-mapping", "random lookups in a mapping whose descriptor is closed, from 8 MiB",
          unit="lookups/s", settings=no_sweep(LARGEST_KB), group=GROUP)
def closed_mapping(trial: Trial) -> Sample:
    path = trial.disk.zeros("mapped", MAPPED_MIB)
    rates = []
    for _ in range(2 if trial.setting.agent else 1):
        boot(trial)
        rates.append(float(run(*trial.limited(256), "/usr/bin/python3", "-c", LOOKUPS, path)))
    return Sample(rates[-1], figures={FIRST_RATE: rates[0]})


class SkewedPostgres:
    """A server that listens only on a socket in the trial's folder, and its clients."""

    def __init__(self, trial: Trial):
        self._trial = trial
        self._sockets = trial.folder / "sockets"
        run("install", "-d", "-o", "postgres", self._sockets)
        self._pgbench: list[Word] = ["env", "-i", f"PGHOST={self._sockets}", "PGUSER=postgres",
                                     "PGDATABASE=postgres", POSTGRES / "pgbench"]
        self._data = trial.disk.data("skewed", self._create)
        self._limit = trial.limited(POSTGRES_MIB)

    def _create(self, data: Path) -> None:
        run("install", "-d", "-o", "postgres", data)
        run(*AS_POSTGRES, POSTGRES / "initdb", "--no-sync", "--no-locale", "-A", "trust", data)
        server = self._start(data, [])
        run(*self._pgbench, "-i", "-I", "dtGvp", "-s", PGBENCH_SCALE)
        self._stop(server)

    def _start(self, data: Path, limit: list[Word]) -> Process:
        log = self._trial.folder / "postgres.log"
        server = self._trial.spawn(*limit, *AS_POSTGRES, POSTGRES / "postgres", "-D", data, "-k",
                                   self._sockets, "-p", 5432, "--listen_addresses=",
                                   "--autovacuum=off", "--shared_buffers=8MB", stderr=log)
        wait_until(lambda: "ready to accept" in log.read_text() or server.poll() is not None,
                   "PostgreSQL")
        if server.poll() is not None:
            raise BenchError(log.read_text())
        return server

    @staticmethod
    def _stop(server: Process) -> None:
        server.send_signal(signal.SIGINT)
        server.wait()

    def serve(self) -> list[float]:
        """Starts it under load. Returns when each lookup ended, in seconds since that start."""
        logs = Path(tempfile.mkdtemp(dir=self._trial.folder))
        (logs / "script").write_text(SKEWED)
        start_s = time.time()
        server = self._start(self._data, self._limit)
        output = run(*self._pgbench, "--no-vacuum", "--client=4", "--protocol=prepared", "--log",
                     f"--log-prefix={logs}/log", f"--time={LOAD_S}", f"--file={logs}/script")
        self._stop(server)
        if number(r"^number of failed transactions: (\d+)", output):
            raise BenchError(output)
        rows = (line.split() for log in logs.glob("log.*") for line in log.read_text().splitlines())
        return sorted(int(row[4]) + int(row[5]) / 1e6 - start_s for row in rows)


@scenario("postgres-restart", "PostgreSQL, data 4x its limit: reaching 90% of its rate",
          unit="1/s", settings=no_sweep(), group=GROUP)
def postgres_restart(trial: Trial) -> Sample:
    postgres = SkewedPostgres(trial)
    for _ in range(2 if trial.setting.agent else 1):
        boot(trial)
        ends_s = postgres.serve()

    def rate(from_s: float, span_s: float) -> float:
        return (bisect.bisect(ends_s, from_s + span_s) - bisect.bisect(ends_s, from_s)) / span_s

    steady = median(rate(ends_s[-1] - RATE_WINDOW_S * back, RATE_WINDOW_S)
                    for back in range(1, round(STEADY_S / RATE_WINDOW_S) + 1))
    reached_s = next(step / 100 for step in range(1, round(ends_s[-1] * 100))
                     if rate(step / 100 - RATE_WINDOW_S / 2, RATE_WINDOW_S) >= 0.9 * steady)
    return Sample(1 / reached_s, figures={"time (s)": reached_s, STEADY: steady})


@scenario("process-storm", "short processes, one after another as fast as they start",
          unit="processes/s", settings=no_sweep(), group=GROUP, repeats=3)
def process_storm(trial: Trial) -> Sample:
    program = trial.disk.data("true", lambda path: run("cp", "/usr/bin/true", path))
    boot(trial)
    start_s = time.monotonic()
    run("xargs", "-n1", program, stdin="word\n" * STORM_PROCESSES)
    return Sample(STORM_PROCESSES / (time.monotonic() - start_s))


def percent_removed(results: Results, name: str) -> float | None:
    cold_s, warm_s = (results.figure(name, "128K", figure) for figure in (FIRST, WARM))
    second_s = results.figure(name, "pagepilot", SECOND)
    if cold_s is None or warm_s is None or second_s is None:
        return None
    return ratio(100 * (cold_s - second_s), cold_s - warm_s)


@targets
def history_targets(results: Results) -> Iterator[Target]:
    for name, bound in (("python-start", 80.0), ("python-container", 80.0), ("java-start", 60.0),
                        ("gcc-start", 60.0)):
        yield Target(name, "second start: share of cold minus warm time removed",
                     percent_removed(results, name), bound, unit="%")
    for figure, text in ((FIRST, "first start, while learning"), (WARM, "warm start")):
        yield Target("python-start", f"{text}: speed against untuned",
                     ratio(results.figure("python-start", "128K", figure),
                           results.figure("python-start", "pagepilot", figure)), 0.97)
    for name, text, bound in (("closed-mapping", "second start: speed", 8.0),
                              ("postgres-restart", "second start: speed of warming up", 5.0),
                              ("process-storm", "speed", 0.97)):
        yield Target(name, f"{text} against untuned", results.speedup(name), bound)
