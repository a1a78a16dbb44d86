# SPDX-License-Identifier: GPL-2.0-only
"""The test lab (tests/lab/lab.sh) seen from Python."""

import ctypes
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
PAGEPILOT = Path(os.environ.get("PAGEPILOT", BUILD / "pagepilot")).resolve()
MIB = 1 << 20
# Holds every scenario's data. Only what is not zeros takes memory.
DISK_MIB = 16 * 1024
DISK_INODES = 256 * 1024
# The published figures are for the first.
FILESYSTEMS = ("ext4", "xfs", "btrfs")
CACHESTAT_SYSCALL = 451

libc = ctypes.CDLL(None, use_errno=True)

Word = str | int | float | Path


class BenchError(Exception):
    """A run that gave no trustworthy figure."""


def words(*command: Word) -> list[str]:
    return [str(word) for word in command]


def run(*command: Word, stdin: str = "") -> str:
    """Runs a command to its end and returns its output."""
    done = subprocess.run(words(*command), input=stdin, capture_output=True, text=True, cwd="/")
    if done.returncode:
        raise BenchError(f"{shlex.join(words(*command))}: {(done.stderr or done.stdout)[-2000:]}")
    return done.stdout


class PageCounts(NamedTuple):
    cached: int
    dirty: int
    writeback: int


def page_counts(fd: int) -> PageCounts:
    """Of one file. /proc/meminfo would add every other disk of the machine."""
    whole, pages = (ctypes.c_uint64 * 2)(), (ctypes.c_uint64 * 5)()
    if libc.syscall(CACHESTAT_SYSCALL, fd, whole, pages, 0):
        raise BenchError(f"cachestat(2), new in Linux 6.5: {os.strerror(ctypes.get_errno())}")
    return PageCounts(*pages[:3])


class Lab:
    """A shell with the lab loaded. It cleans up when its input ends, even if we are killed."""

    def __init__(self) -> None:
        self._shell = subprocess.Popen(["bash"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                       text=True, cwd="/", start_new_session=True)
        self.call(".", ROOT / "tests/lab/lab.sh")
        self.folder = Path(self.variable("LAB"))
        os.environ["PATH"] = self.variable("PATH")

    def _ask(self, line: str) -> str:
        assert self._shell.stdin and self._shell.stdout
        self._shell.stdin.write(line + "\n")
        self._shell.stdin.flush()
        answer = self._shell.stdout.readline()
        if not answer:
            raise SystemExit(f"bench: the lab gave up at: {line}")
        return answer.rstrip("\n")

    def call(self, *command: Word) -> None:
        """Runs a lab helper, or any command, in the lab's shell."""
        line = shlex.join(words(*command))
        if self._ask(f"{line} >&2 </dev/null; echo $?") != "0":
            raise BenchError(f"{line} failed")

    def variable(self, name: str) -> str:
        return self._ask(f'echo "${name}"')

    def close(self) -> None:
        self._shell.communicate()


class Disk:
    """A scratch disk: with a file system on `mount`, or bare if `filesystem` is empty."""

    def __init__(self, lab: Lab, profile: str, mib: int = DISK_MIB,
                 filesystem: str = FILESYSTEMS[0]):
        lab.call(f"LAB_INODES={DISK_INODES}", "lab_disk" if filesystem else "lab_device", profile,
                 mib, filesystem)
        self.profile = profile
        self.device = Path(lab.variable("DEV"))
        self.bdi = Path(lab.variable("BDI"))
        self.mount = Path(lab.variable("MNT")) if filesystem else lab.folder / "unformatted"
        self._control = Path(lab.variable("DISK")) / "control"
        self._built: set[str] = set()

    @contextmanager
    def fast(self) -> Iterator[None]:
        """The delays are off inside."""
        self._control.write_text("fast")
        try:
            yield
        finally:
            self._control.write_text("slow")

    def set_speed(self, mb_per_s: int) -> None:
        self._control.write_text(f"speed {mb_per_s}")

    def data(self, name: str, build: Callable[[Path], object]) -> Path:
        """A file or folder that is built once and then kept for later runs."""
        path = self.mount / name
        if name not in self._built:
            with self.fast():
                build(path)
                run("sync", "-f", self.mount)
            self._built.add(name)
        return path

    def zeros(self, name: str, mib: int) -> Path:
        return self.data(name, lambda path: run("dd", "if=/dev/zero", f"of={path}", "bs=1M",
                                                f"count={mib}", "oflag=direct"))

    def make_cold(self) -> None:
        """Drops this disk's pages, inodes and dentries, and nobody else's."""
        with self.fast():
            run("umount", self.mount)
            run("mount", "-o", "noatime", self.device, self.mount)

    def _stat(self, field: int) -> int:
        return int(Path("/sys/block", self.device.name, "stat").read_text().split()[field])

    def read_ios(self) -> int:
        return self._stat(0)

    def read_bytes(self) -> int:
        return self._stat(2) * 512

    def written_bytes(self) -> int:
        return self._stat(6) * 512
