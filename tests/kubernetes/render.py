#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0-only
"""render.py FILE [PATCH]...: prints a YAML file as JSON, after applying the JSON patches."""

import json
import sys
from pathlib import Path

import jsonpatch  # type: ignore[import]
import yaml  # type: ignore[import]


def main() -> None:
    document, *patches = (yaml.safe_load(Path(name).read_text()) for name in sys.argv[1:])
    for patch in patches:
        document = jsonpatch.apply_patch(document, patch)
    json.dump(document, sys.stdout)


if __name__ == "__main__":
    main()
