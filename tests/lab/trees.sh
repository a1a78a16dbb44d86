# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests use the variables
# Trees of small files, and what a walk through one costs.

# A copy that any user may read.
install -m 644 "$ROOT/tests/lab/walker.py" "$LAB/walker.py"
WALKER=(/usr/bin/python3 "$LAB/walker.py")
AS_USER=(setpriv --reuid 61001 --regid 61001 --clear-groups)

# make_tree PATH FOLDERS FILES BYTES
make_tree() { lab_fast "${WALKER[@]}" "$1" --make "${@:2}"; }

# remount_with OPTIONS: drops the disk's pages, inodes and dentries.
remount_with() {
	lab_control fast
	umount "$MNT"
	mount -o "$1" "$DEV" "$MNT"
	lab_control slow
}

remount() { remount_with noatime; }

# walk COMMAND...: sets DISK_BYTES, and WALKER_BYTES to the part that the command itself asked for.
walk() {
	local before
	before=$(lab_read_bytes)
	# shellcheck disable=SC2016 # a shell's counts include those of the children that it has reaped
	WALKER_BYTES=$(bash -ec '"$@" >/dev/null; sed -n "s/^read_bytes: //p" /proc/$$/io' - "$@")
	wait_until no_worker
	DISK_BYTES=$(($(lab_read_bytes) - before))
}

# The worker that names containers does not count: another test's cgroups can start it.
no_worker() { [[ $(pgrep -c -P "$AGENT_PID") == "$(pgrep -c -P "$AGENT_PID" -x pagepilot-names)" ]]; }

assert_served() { assert_lt "$WALKER_BYTES" $((DISK_BYTES / 2)) "what $1 read itself, of $DISK_BYTES"; }

# cached_bytes FIND_ARGUMENT...: of the regular files that find selects.
cached_bytes() {
	lab_fast find "$@" -type f -exec fincore --bytes --noheadings --output RES {} + |
		awk '{ sum += $1 } END { print sum + 0 }'
}

# hold_walker COMMAND...: starts one with --hold, sets WALKER_PID, and returns when it has read.
hold_walker() {
	: >"$LAB/held"
	"$@" --hold >"$LAB/held" &
	WALKER_PID=$!
	wait_until test -s "$LAB/held"
}
