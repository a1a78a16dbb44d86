# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Source this from bash, as root, after `make lab`. Whatever it makes, and every process that the
# shell started, is gone when the shell exits. docs/testing.md lists the helpers.

ROOT=$(cd "${BASH_SOURCE[0]%/*}/../.." && pwd)
BUILD=${BUILD:-build}
[[ $BUILD == /* ]] || BUILD=$ROOT/$BUILD
PAGEPILOT=$(realpath -m "${PAGEPILOT:-$BUILD/pagepilot}")
PATH=$BUILD/lab:$ROOT/tests/lab/bin:$PATH:/usr/sbin:/sbin
# Multiplies every timeout; a whole number.
LAB_SLOWDOWN=${LAB_SLOWDOWN:-1}
LAB=$(mktemp -d -t pagepilot-lab.XXXXXX)
LAB_SHELL=$BASHPID
chmod 755 "$LAB" # tests run some programs as other users

. "$ROOT/tests/lab/assert.sh"
. "$ROOT/tests/lab/flush_lock.sh"
. "$ROOT/tests/lab/disk.sh"
. "$ROOT/tests/lab/cgroup.sh"
. "$ROOT/tests/lab/agent.sh"

# lab_defer 'COMMAND': runs it at the end, last first, after the test's processes have ended.
# It runs in another shell, so expand variables now.
lab_defer() { printf '%s\0' "$1" >>"$LAB/.undo"; }

# lab_set FILE VALUE: writes a sysctl or sysfs value, and puts the old one back at the end.
lab_set() {
	lab_defer "echo '$(<"$1")' >'$1'"
	echo "$2" >"$1"
}

# lab_running PID: a zombie does not count, unless it has other threads left.
lab_running() {
	local stat
	{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return
	# shellcheck disable=SC2086 # splits the fields that follow the name
	set -- ${stat##*) }
	[[ $1 != Z || ${18} -gt 1 ]]
}

lab_gone() { ! lab_running "$1"; }

# Sets LAB_PROCESSES to this shell's descendants and, if it leads a session, the orphans in it.
lab_find_processes() {
	local file stat pid state parent session threads
	local -A parents=()
	LAB_PROCESSES=()
	for file in /proc/[0-9]*/stat; do
		{ read -r stat <"$file"; } 2>/dev/null || continue
		# shellcheck disable=SC2086 # splits the fields that follow the name
		set -- ${stat##*) }
		state=$1 parent=${2:-0} session=${4:-0} threads=${18:-0} pid=${file//[^0-9]/}
		[[ ($state == Z && $threads -le 1) || $pid == "$LAB_SHELL" ]] && continue
		[[ $session == "$LAB_SHELL" ]] && parent=$LAB_SHELL
		parents[$pid]=$parent
	done
	for pid in "${!parents[@]}"; do
		parent=${parents[$pid]}
		while [[ ${parents[$parent]:-} ]]; do parent=${parents[$parent]}; done
		[[ $parent == "$LAB_SHELL" ]] && LAB_PROCESSES+=("$pid")
	done
}

# lab_signal_processes SIGNAL: once for each, including those forked meanwhile. True if none is left.
lab_signal_processes() {
	local pid
	lab_find_processes
	for pid in "${LAB_PROCESSES[@]}"; do
		[[ ${signalled[$1$pid]:-} ]] || { kill "-$1" "$pid" && kill -CONT "$pid"; }
		signalled[$1$pid]=yes
	done
	((${#LAB_PROCESSES[@]} == 0))
}

# SIGTERM comes first so that an agent can restore what it changed.
lab_end_processes() {
	local -A signalled=()
	lab_poll 5 lab_signal_processes TERM || lab_poll 5 lab_signal_processes KILL
} 2>/dev/null

lab_end() {
	local steps=() i
	set +eu
	trap - ERR EXIT
	trap '' HUP INT TERM
	cd /
	lab_release_disks
	lab_end_processes
	[[ -e $LAB/.undo ]] && mapfile -d '' steps <"$LAB/.undo"
	for ((i = ${#steps[@]} - 1; i >= 0; i--)); do
		(eval "${steps[i]}") 2>/dev/null
	done
	rm -rf --one-file-system "$LAB"
}

trap lab_end EXIT
trap 'exit 143' HUP INT TERM
