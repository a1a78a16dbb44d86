#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# run.sh ROOT COMMAND...: runs it in ROOT, at the top of a read-only view of this tree. BUILD names
# a folder in ROOT, which lasts from one run to the next.
set -euo pipefail

root=$(realpath -e "${1:?usage: run.sh ROOT COMMAND...}")
tree=$(realpath "${BASH_SOURCE[0]%/*}/../..")
mkdir -p "$root/src"
# The mounts are in a namespace of their own, and end with the command.
# shellcheck disable=SC2016 # the inner shell expands these
exec unshare --mount sh -ec '
	root=$1 tree=$2
	shift 2
	mount --bind "$root" "$root"
	mount --bind -o ro "$tree" "$root/src"
	for folder in dev proc sys; do mount --rbind "/$folder" "$root/$folder"; done
	exec chroot "$root" env -i --chdir=/src PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 BUILD=/build "$@"
' - "$root" "$tree" "${@:2}"
