# SPDX-License-Identifier: GPL-2.0-only
"""Debian's file tools and I/O benchmarks, unmodified."""

from collections.abc import Iterator
from pathlib import Path

from lab import MIB, Word, run
from measure import MB, job, self_timed, time_limit_s
from results import Results
from scenario import LARGEST_KB, SERIAL, Sample, Target, no_sweep, scenario, sweep, targets
from trial import Trial

LINE = "a line of a log file, about as long as they come in practice: nothing to see here\n"


def write_text(path: Path, size_bytes: int) -> None:
    path.write_text(LINE * (size_bytes // len(LINE)))


def write_tree(path: Path, folders: int, sizes_bytes: list[int]) -> None:
    for folder in (path / str(index) for index in range(folders)):
        folder.mkdir(parents=True)
        for index, size_bytes in enumerate(sizes_bytes):
            write_text(folder / f"{index}.txt", size_bytes)


@scenario("tac", "tac of a 39 MB file", settings=no_sweep(), tags=[SERIAL, "prefetch"])
def tac(trial: Trial) -> Sample:
    return job(trial, "tac", trial.disk.data("log", lambda path: write_text(path, 39_000_000)))


@scenario("cp", "cp of a 512 MiB file to tmpfs", tags=[SERIAL])
def cp(trial: Trial) -> Sample:
    return job(trial, "cp", "--sparse=never", trial.disk.zeros("copied", 512), trial.tmpfs())


@scenario("tar", "tar of 64 files of 4 MiB", settings=sweep(also_kb=[LARGEST_KB]), tags=[SERIAL])
def tar(trial: Trial) -> Sample:
    tree = trial.disk.data("archived", lambda path: write_tree(path, 4, [4 * MIB] * 16))
    # To /dev/null, tar would not read the files.
    return job(trial, "tar", "-cf", "/dev/zero", "-C", tree, ".")


@scenario("grep", "grep -r over 600 files of 1 to 60 KiB", settings=no_sweep(), tags=[SERIAL])
def grep(trial: Trial) -> Sample:
    sizes = [kib << 10 for kib in range(1, 61)]
    tree = trial.disk.data("searched", lambda path: write_tree(path, 10, sizes))
    # With its output on /dev/null, grep stops at a file's first match: so nothing may match.
    return job(trial, "grep", "-r", "needle", tree, status=1)


@scenario("fio", "fio, 4 sequential jobs, 16 KiB reads")
def fio(trial: Trial) -> Sample:
    path = trial.disk.zeros("fio", 1024)
    trial.begin()
    # The seventh field of the terse format is the read bandwidth in KiB/s.
    return self_timed(trial, r"^3;(?:[^;]*;){5}(\d+)", "fio", "--name=read", f"--filename={path}",
                      "--rw=read", "--bs=16k", "--numjobs=4", "--size=256M",
                      "--offset_increment=256M", "--fadvise_hint=0", "--group_reporting",
                      f"--runtime={time_limit_s(trial):.0f}", "--minimal", scale=1024 / MB)


@scenario("sysbench", "sysbench fileio, random 16 KiB reads", settings=no_sweep())
def sysbench(trial: Trial) -> Sample:
    def command(folder: Path) -> list[Word]:
        return ["env", "-C", folder, "sysbench", "fileio", "--file-num=8", "--file-total-size=512M"]

    def prepare(folder: Path) -> None:
        folder.mkdir()
        run(*command(folder), "prepare")

    folder = trial.disk.data("sysbench", prepare)
    trial.begin()
    return self_timed(trial, r"read, MiB/s: +([\d.]+)", *command(folder), "--file-test-mode=rndrd",
                      "--threads=4", "--rand-seed=1", "--time=1", "run", scale=MIB / MB)


@targets
def program_targets(results: Results) -> Iterator[Target]:
    yield Target("tac", "speed against the starting value", results.speedup("tac"), 25)
    yield Target("tar", "speed against the best static value", results.against_best("tar"), 0.92)
