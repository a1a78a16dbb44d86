# SPDX-License-Identifier: GPL-2.0-only
"""Starts of programs, which the agent remembers, and what remembering costs."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from jobs import AGENT_START_S, UNIT, UNTUNED, WARM, Job, timed_warm, whole_job, with_history
from lab import Word, run
from results import Results
from scenario import LARGEST_KB, SERIAL, TIME, Sample, Target, no_sweep, scenario, targets
from stats import ratio
from trial import Trial

GROUP = "History"
FIRST_RATE = "first start (lookups/s)"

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

STORM_PROCESSES = 1000


def copy_into(folder: Path, *sources: Word) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    run("cp", "-a", *sources, folder)


def python_image(trial: Trial) -> Path:
    return trial.disk.data("image", lambda path: copy_into(path / "app", *PACKAGES))


@whole_job("python-start", "Python imports scipy and pandas")
def python_start(trial: Trial) -> Job:
    packages = python_image(trial) / "app"
    return Job(["env", f"PYTHONPATH={packages}", *PYTHON], [packages])


@whole_job("python-container", "the same imports, each time in a new cgroup and overlayfs root")
def python_container(trial: Trial) -> Job:
    image = python_image(trial)
    return Job([*trial.limited(1024), "unshare", "--mount", "sh", "-c", CONTAINER, "sh",
                tempfile.mkdtemp(dir=trial.folder), image, *PYTHON], [image])


@scenario("python-warm", "Python imports scipy and pandas from the cache", unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL], rounds=8)
def python_warm(trial: Trial) -> Sample:
    return timed_warm(trial, python_start)


@whole_job("java-start", "java compiles and runs one source file")
def java_start(trial: Trial) -> Job:
    def install(path: Path) -> None:
        copy_into(path, f"{JDK}bin", f"{JDK}conf", f"{JDK}lib")
        (path / "Hello.java").write_text(JAVA_SOURCE)

    jdk = trial.disk.data("jdk", install)
    return Job([jdk / "bin/java", "-XX:-UsePerfData", jdk / "Hello.java"], [jdk])


@whole_job("gcc-start", "g++ compiles one file that includes 6 standard headers")
def gcc_start(trial: Trial) -> Job:
    machine, version = (run(GXX, flag).strip() for flag in ("-dumpmachine", "-dumpversion"))

    def install(path: Path) -> None:
        copy_into(path, f"/usr/lib/gcc/{machine}/{version}")
        copy_into(path / "include", *Path("/usr/include").glob("*.h"),
                  *(f"/usr/include/{name}" for name in ("c++", "linux", "asm-generic", machine)))
        (path / "a.cc").write_text("".join(f"#include <{name}>\n" for name in CXX_HEADERS))

    root = trial.disk.data("gcc", install)
    includes = [f"include/c++/{version}", f"include/{machine}/c++/{version}", f"{version}/include",
                f"include/{machine}", "include"]
    return Job([GXX, f"-B{root / version}", "-nostdinc",
                *(f"-isystem{root / folder}" for folder in includes),
                "-c", root / "a.cc", "-o", trial.folder / "a.o"], [root])


@scenario("closed-mapping", "random lookups in a mapping whose descriptor is closed, from 8 MiB",
          unit="lookups/s", settings=no_sweep(LARGEST_KB), group=GROUP)
def closed_mapping(trial: Trial) -> Sample:
    path = trial.disk.zeros("mapped", MAPPED_MIB)
    rates = []
    for _ in range(2 if trial.setting.agent else 1):
        trial.reboot()
        time.sleep(AGENT_START_S)
        rates.append(float(run(*trial.limited(256), "/usr/bin/python3", "-c", LOOKUPS, path)))
    return Sample(rates[-1], figures={FIRST_RATE: rates[0]})


@scenario("process-storm", "short processes, one after another as fast as they start",
          unit="processes/s", settings=no_sweep(), group=GROUP, rounds=16)
def process_storm(trial: Trial) -> Sample:
    program = trial.disk.data("true", lambda path: run("cp", "/usr/bin/true", path))
    trial.reboot()
    time.sleep(AGENT_START_S)
    start_s = time.monotonic()
    run("xargs", "-n1", program, stdin="word\n" * STORM_PROCESSES)
    return Sample(STORM_PROCESSES / (time.monotonic() - start_s))


def percent_removed(results: Results, name: str) -> float | None:
    cold_s, warm_s = (results.figure(name, UNTUNED.name, figure) for figure in (TIME, WARM))
    second_s = results.figure(name, "pagepilot", with_history(TIME))
    if cold_s is None or warm_s is None or second_s is None:
        return None
    return ratio(100 * (cold_s - second_s), cold_s - warm_s)


@targets
def history_targets(results: Results) -> Iterator[Target]:
    for name, bound in (("python-start", 80.0), ("python-container", 80.0), ("java-start", 60.0),
                        ("gcc-start", 60.0)):
        yield Target(name, "second start: share of cold minus warm time removed",
                     percent_removed(results, name), bound, unit="%")
    yield Target("closed-mapping", "second start: speed against untuned",
                 results.speedup("closed-mapping"), 8)
    for name in ("python-warm", "process-storm"):
        yield Target(name, "speed against untuned", results.paired_speedup(name), 0.97)
