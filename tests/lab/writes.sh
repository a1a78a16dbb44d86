# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# For the tests of write-behind. What is dirty is asked of the kernel, never of the agent.

MIB=$((1 << 20))
WINDOW=$((4 * MIB))
# Short of room for metadata, btrfs writes dirty data out by itself.
export ROOMY_MIB=2048

# dirty_disk PROFILE MIB [TYPE]: a disk on which only the agent, or the test, starts writeback.
# It reserves a min_ratio, so write_behind_throttle cannot be tested on it.
dirty_disk() {
	lab_disk "$@"
	lab_keep_dirty
}

# write_behind_start MODE [OPTION...]: sets BATCH, the largest request of the disk.
write_behind_start() {
	BATCH=$(($(<"/sys/block/${DEV#/dev/}/queue/max_sectors_kb") * 1024))
	agent_start run --set "write_behind=$1" --set "write_behind_window=${WINDOW}B" "${@:2}"
}

# dirty FILE [BELOW] and unwritten FILE [BELOW], in bytes; the second counts writeback too.
dirty() { writer "$1" open=read "state=${2:-}" | jq .dirty_bytes; }
unwritten() { writer "$1" open=read "state=${2:-}" | jq add; }
is_written() { (($(unwritten "$@") == 0)); }
is_within_window() { (($(unwritten "$1") <= WINDOW)); }

# dirty_threshold NAME: one of those in /proc/vmstat, in bytes.
dirty_threshold() { echo $(($(sed -n "s/^$1 //p" /proc/vmstat) * $(getconf PAGESIZE))); }

# written_since BEFORE BYTES: the disk has taken that much since lab_written_bytes gave BEFORE.
written_since() { (($(lab_written_bytes) - $1 >= $2)); }

# open_writer FILE STEP...: returns once the steps are done. It keeps the file open until
# close_writer, and then takes the steps in the array THEN. Sets WRITER, its pid.
open_writer() {
	local mark=$LAB/writer-$SRANDOM
	writer "$@" "say=$mark" "await=$mark.go" "${THEN[@]}" &
	WRITER=$!
	wait_until test -e "$mark"
	ln -s "$mark.go" "$LAB/go-$WRITER"
}
THEN=()

# close_writer [PID]: returns its exit status.
close_writer() {
	: >"$LAB/go-${1:-$WRITER}"
	wait "${1:-$WRITER}"
}

# Returns once the agent has dealt with all that came before: a queue serves its streams in turn,
# so this writes two more files and waits for each. The arguments prefix the writing command.
let_agent_catch_up() {
	local file
	for file in "$MNT"/sentinel-"$SRANDOM"-{1,2}; do
		"$@" writer "$file" open=create "write=$((2 * BATCH))"
		wait_until is_written "$file"
	done
}

# assert_left_alone FILE BYTES
assert_left_alone() { assert_ge "$(dirty "$1")" "$2" "what is dirty of ${1##*/}"; }

# writer_is PATH FILTER: the running agent shows that stream, and the jq filter holds for it.
writer_is() {
	agent status --json >"$LAB/status"
	json_true "$LAB/status" ".writers[] | select(.path == \$path) | $2" --arg path "$1"
}
