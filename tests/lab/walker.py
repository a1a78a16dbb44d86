# SPDX-License-Identifier: GPL-2.0-only
"""Makes a tree of small files, or reads one as a script would. It follows no link."""

import argparse
import os
import random
import signal
import stat
from collections.abc import Iterator


def make(top: str, folders: int, files: int, size_bytes: int) -> None:
    """Every tenth file ends in .h, the others in .c."""
    for folder in (f"{top}/d{index:02}" for index in range(folders)):
        os.makedirs(folder)
        for index in range(files):
            with open(f"{folder}/f{index:03}.{'c' if index % 10 else 'h'}", "wb") as file:
                file.write(b"x" * size_bytes)


def paths_below(top: str) -> Iterator[str]:
    for folder, folders, names in os.walk(top):
        folders.sort()
        yield from (f"{folder}/{name}" for name in sorted(names))


def read(path: str, head_bytes: int) -> None:
    try:
        status = os.lstat(path)
        if stat.S_ISREG(status.st_mode):
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            os.read(descriptor, head_bytes or status.st_size)
            os.close(descriptor)
    except OSError:
        pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("top")
    parser.add_argument("--make", type=int, nargs=3, metavar=("FOLDERS", "FILES", "BYTES"))
    parser.add_argument("--shuffle", action="store_true")
    parser.add_argument("--head", type=int, default=0, help="bytes to read of each file")
    parser.add_argument("--files", type=int, help="how many to read")
    parser.add_argument("--hold", action="store_true", help="then print a line and stay alive")
    options = parser.parse_args()
    if options.make:
        make(options.top, *options.make)
        return
    paths = paths_below(options.top)
    if options.shuffle:
        listed = list(paths)
        paths = iter(random.Random(1).sample(listed, len(listed)))
    for count, path in enumerate(paths, 1):
        read(path, options.head)
        if count == options.files:
            break
    if options.hold:
        print("holding", flush=True)
        signal.pause()


main()
