# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034,SC2120 # the tests use the variables, and need give no options
# For the fault tests, the scale benchmark and the soak.

RSS_BOUND_KIB=65536
AS_NOBODY=(setpriv --reuid 65534 --regid 65534 --clear-groups)

# stallable_start ARGUMENT...: agent_start run, with workers that obey stall_at. See preload/stall.c.
stallable_start() {
	mkdir -p "$LAB/stall"
	STALL_DIR=$LAB/stall LD_PRELOAD=$BUILD/lab/stall.so ASAN_OPTIONS=verify_asan_link_order=0 agent_start run "$@"
}

# stall_at POINT, then await_stall POINT (sets WORKER), then release POINT.
stall_at() {
	mkdir -p "$LAB/stall"
	rm -f "$LAB/stall/$1.reached"
	: >"$LAB/stall/$1"
}
await_stall() {
	wait_until 60 test -s "$LAB/stall/$1.reached"
	WORKER=$(<"$LAB/stall/$1.reached")
}
release() { rm "$LAB/stall/$1"; }

# descriptor_of PID FILE: prints the lowest number at which it has the file open.
descriptor_of() {
	find "/proc/$1/fd" -lname "$2" -printf '%f\n' | sort -n | grep -m 1 .
}
has_open() { descriptor_of "$@" >/dev/null; }

# await_window FILE KIB: asks the agent, which would count window_of as another reader of the file.
await_window() {
	wait_until status_is "any(.files[]; .path == \$p and .max_window_bytes == $2 * 1024)" --arg p "$1"
}

# window_is PID FD KIB, and assert_window with the same arguments: measured by window_of.
window_is() { [[ $(window_of "$1" "$2") == "$3" ]]; }
assert_window() {
	lab_poll 10 window_is "$@" || fail "descriptor $2 of $1 has a window of $(window_of "$1" "$2") KiB, expected $3"
}

# slow_stream FILE: a sequential reader that costs next to nothing, of a file of 32 MiB or more.
# Sets READER and READER_FD. It is in CGROUP if that is set.
slow_stream() {
	${CGROUP:+lab_in_cgroup "$CGROUP"} workload --size 64K --rate 4M --length 8M --loop evict "$1" >/dev/null &
	READER=$!
	wait_until has_open "$READER" "$1"
	READER_FD=$(descriptor_of "$READER" "$1")
}

# cgroup_policy READAHEAD: a new cgroup whose files get that window.
cgroup_policy() {
	lab_cgroup
	printf '[cgroup %s]\nreadahead = %s\n' "$CGROUP" "$1" >>"$CONFIG_DIR/cgroups.conf"
}
device_policy() { printf '[device %s]\nreadahead = %s\n' "$DEV" "$1" >"$CONFIG_DIR/${DEV##*/}.conf"; }

# flip_scene: a device that is to go from 128 to 512, and a reader of $MNT/a that is to get 64 KiB.
flip_scene() {
	lab_disk fast 128
	lab_file "$MNT/a" 32
	device_policy 512K
	cgroup_policy 64K
	slow_stream "$MNT/a"
}

# fuse_front: the disk once more through FUSE, at FRONT. Its server, SERVER, hangs when stopped.
fuse_front() {
	require bindfs
	FRONT=$LAB/front
	mkdir "$FRONT"
	lab_defer "umount --lazy $FRONT"
	bindfs -f -o kernel_cache "$MNT" "$FRONT" &
	SERVER=$!
	wait_until mountpoint -q "$FRONT"
}

# crowd_disk PROFILE FILES: a disk with that many files for `crowd` in CROWD.
crowd_disk() {
	LAB_INODES=$(($2 + 4096)) lab_disk "$1" 512
	CROWD=$MNT/crowd
	mkdir "$CROWD"
	lab_fast crowd make "$CROWD" "$2" 0
}

# status_is FILTER [JQ_OPTION...]: asks the agent, and leaves the answer in $LAB/status.
status_is() { agent status --json >"$LAB/status" && json_true "$LAB/status" "$@"; }

journalled_windows() { jq '.windows | length' "$STATE_DIR/journal.json"; }

# Waits a few ticks, before asserting that the agent did not do something.
let_ticks_pass() { sleep "$((LAB_SLOWDOWN * 3))e-1"; }

# The metrics of an agent that was started with --metrics 127.0.0.1:0.
metrics_page() {
	curl --silent --show-error --fail --noproxy '*' "$(sed -n 's/.*metrics at //p' "$AGENT_LOG")"
}
metric() { metrics_page | sed -n "s/^pagepilot_$1 //p"; }

# agent_map NAME: prints the id of that BPF map of this agent's, for bpftool.
agent_map() {
	bpftool -j map show | jq --arg name "$1" '.[] | select(.name == $name and (.id | IN($own[]))).id' \
		--argjson own "[$(sed -n 's/^map_id:\t//p' "/proc/$AGENT_PID"/fdinfo/* 2>/dev/null | paste -sd,)]"
}

agent_workers() { cat "/proc/$AGENT_PID/task/$AGENT_PID/children"; }

# agent_kib FIELD: of /proc/PID/status, such as VmHWM.
agent_kib() { awk -v field="$1:" '$1 == field { print $2 }' "/proc/$AGENT_PID/status"; }

# The peak since the start, with an answer to `status` and a page of metrics in it.
assert_memory_is_bounded() {
	agent status --json >"$LAB/status"
	metrics_page >/dev/null
	! grep -q libasan "/proc/$AGENT_PID/maps" || return 0
	assert_lt "$(agent_kib VmHWM)" "$RSS_BOUND_KIB" "the agent's peak RSS in KiB"
}
