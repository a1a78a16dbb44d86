# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests use the variables
# Counting what a reader is spared, finding a prefetch worker of AGENT_PID, and making it hang.

# Sets WORKER, once it has joined its reader's cgroups and dropped its privileges.
has_worker() {
	local -a children
	read -ra children <"/proc/$AGENT_PID/task/$AGENT_PID/children" || :
	for WORKER in "${children[@]}"; do
		! grep -qs '^Uid:.65534' "/proc/$WORKER/status" || return 0
	done
	return 1
}

refute_worker_of() { ! AGENT_PID=$1 has_worker; }

# prefetched WORKLOAD_OPTION...: reads $MNT/a cold under the running agent. Sets DISK_BYTES, and
# READER_BYTES to the part of it that the reader's own process asked of the disk.
# READER_PREFIX is a command that runs the reader, such as lab_limited.
READER_PREFIX=()
prefetched() {
	local before pid
	lab_evict "$MNT/a"
	before=$(lab_read_bytes)
	rm -f "$LAB/truth"
	"${READER_PREFIX[@]}" workload --hold "$@" "$MNT/a" >"$LAB/truth" &
	pid=$!
	wait_until 90 test -s "$LAB/truth"
	READER_BYTES=$(awk '$1 == "read_bytes:" { print $2 }' "/proc/$pid/io")
	kill "$pid"
	wait "$pid"
	DISK_BYTES=$(($(lab_read_bytes) - before))
}

# Options for a workload whose prefetching takes many separate requests. It lasts a minute on 64 MiB.
HANGING_READER=(--pattern strided --stride 64K --rate 64K)

# hang_worker: stops the disk, and returns once WORKER waits for a free request, which SIGKILL does
# not interrupt. The reader goes on through what is cached, so more is ordered than the queue holds.
hang_worker() {
	lab_set "/sys/block/${DEV##*/}/queue/nr_requests" 4
	lab_control hang
	wait_until grep -q '^State:.D' "/proc/$WORKER/status"
}
