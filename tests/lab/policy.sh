# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests use the variables
# Writing and reloading a policy, and measuring a reader's window in the page cache.

write_policy() { printf '%s\n' "$@" >"$CONFIG_DIR/a.conf"; }

reloads() { grep -c 'policy reloaded' "$AGENT_LOG" || true; }
reloaded_more_than() { (($(reloads) > $1)); }

reload_with() {
	local before
	before=$(reloads)
	write_policy "$@"
	kill -HUP "$AGENT_PID"
	wait_until reloaded_more_than "$before"
}

# start_reader CGROUP NAME: a steady sequential reader of a new file. Sets READER.
start_reader() {
	lab_file "$MNT/$2" 48
	lab_in_cgroup "$1" workload --size 16K --rate 4M --loop evict "$MNT/$2" >/dev/null &
	READER=$!
}

# window_is PID NAME KIB: away from the ends of the file, the kernel stays one to two windows ahead.
window_is() {
	local link position=0 ahead
	kill -STOP "$1"
	link=$(find "/proc/$1/fd" -lname "$MNT/$2")
	[[ -z $link ]] || read -r _ position <"${link/\/fd\//\/fdinfo\/}"
	ahead=$((($(lab_cached_bytes "$MNT/$2") - position) / 1024))
	kill -CONT "$1"
	((position >= 1 << 20 && position < 40 << 20 && ahead >= $3 * 3 / 4 && ahead <= $3 * 5 / 2))
}
