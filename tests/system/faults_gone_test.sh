# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Files and processes that go away or are replaced, and disks and servers that hang.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

# serve_both FOLDER: a retuned reader of a, and a prefetched one of b. Sets READERS.
serve_both() {
	slow_stream "$1/a"
	workload --pattern reverse --rate 1M --loop evict "$1/b" &>/dev/null &
	READERS=("$READER" $!)
	agent_wait_log "prefetch of $1/b: on kept"
	await_window "$1/a" 64
}

two_files() {
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	lab_file "$MNT/b" 32
}

free_mib_exceeds() { sync -f "$MNT" && (($(stat -f -c '%f * %S' "$MNT") >> 20 > $1)); }
has_nothing_in_force() { status_is 'all(.actions[]; .in_force | not)' && grep -qF '"windows":[]' "$STATE_DIR/journal.json"; }

test_files_can_be_truncated_deleted_and_unmounted_under_it() {
	local free_mib
	two_files
	free_mib=$(($(stat -f -c '%f * %S' "$MNT") >> 20))
	cgroup_policy 64K
	agent_start run
	serve_both "$MNT"
	rm "$MNT/a"
	truncate -s 1M "$MNT/b"
	agent_wait_log "prefetch of $MNT/b: on ended"
	assert_eq "$(stat -c %s "$MNT/b")" 1048576
	kill "${READERS[@]}" 2>/dev/null || true
	wait_until free_mib_exceeds $((free_mib + 60))
	wait_until umount "$MNT"
	wait_until has_nothing_in_force
	agent_stop
}

test_a_new_file_with_a_deleted_ones_inode_and_descriptor_inherits_nothing() {
	local self=$BASHPID inode
	lab_disk fast 128
	lab_file "$MNT/a" 32
	inode=$(stat -c %i "$MNT/a")
	cgroup_policy 64K
	exec 10<"$MNT/a"
	agent_start run
	lab_in_cgroup "$CGROUP" perl -e 'sysread(STDIN, $_, 16384) and select(undef, undef, undef, 0.02) for 1 .. 900; sleep' <&10 &
	assert_window "$self" 10 64
	agent_kill
	kill $!
	wait $! || true
	exec 10<&-
	rm "$MNT/a"
	lab_file "$MNT/a" 32
	assert_eq "$(stat -c %i "$MNT/a")" "$inode" "the new file's inode number"
	echo 64 >"$BDI/read_ahead_kb"
	exec 10<"$MNT/a"
	echo 128 >"$BDI/read_ahead_kb"
	assert_grep '"cookie"' "$STATE_DIR/journal.json"
	agent restore
	assert_window "$self" 10 64
}

# about_to_borrow OTHER: a worker has chosen descriptor 10 of READER, for a window of 64 KiB.
about_to_borrow() {
	cgroup_policy 64K
	stall_at borrow
	stallable_start
	lab_in_cgroup "$CGROUP" turncoat forward "$MNT/a" read "$1" >"$LAB/swapped" &
	READER=$!
	await_stall borrow
}
swap_descriptor() {
	kill -USR1 "$READER"
	wait_until test -s "$LAB/swapped"
}

test_a_reused_descriptor_number_is_not_retuned() {
	two_files
	about_to_borrow "$MNT/b"
	swap_descriptor
	release borrow
	assert_window "$READER" "$(descriptor_of "$READER" "$MNT/a")" 64
	assert_window "$READER" 10 128
}

test_a_process_with_a_reused_pid_is_not_retuned() {
	two_files
	about_to_borrow "$MNT/b"
	kill "$READER"
	wait "$READER" || true
	with_pid "$READER" sleep 600 10<"$MNT/b" &
	wait_until test -e "/proc/$READER/fd/10"
	release borrow
	wait_until has_nothing_in_force
	assert_window "$READER" 10 128
}

test_a_descriptor_swapped_for_one_on_a_hung_server_does_not_block_the_device() {
	# A sanitizer's check at exit shares the worker's descriptors, and would hang in its place.
	export LSAN_OPTIONS=detect_leaks=0
	two_files
	fuse_front
	about_to_borrow "$FRONT/b"
	swap_descriptor
	kill -STOP "$SERVER"
	release borrow
	assert_window "$READER" "$(descriptor_of "$READER" "$MNT/a")" 64
	assert lab_running "$WORKER"
	agent_stop
}

# others_are_served_while_hung FOLDER SETTINGS HANG RESUME: FOLDER has files a and b.
others_are_served_while_hung() {
	local workers worker
	echo 128 >"$2/read_ahead_kb"
	printf '[device %s]\nreadahead = 512K\n' "$1" >"$CONFIG_DIR/hung.conf"
	two_files
	cgroup_policy 64K
	agent_start run --device "$1" --device "$DEV"
	serve_both "$1"
	assert file_is "$2/read_ahead_kb" 512
	workers=$(agent_workers)
	eval "$3"
	wait_until status_is 'all(.files[]; .idle_ns > 1e9)'
	serve_both "$MNT"
	workers+=" $(agent_workers)"
	agent_stop
	assert file_is "$2/read_ahead_kb" 128
	assert_window "$READER" "$READER_FD" 128
	refute test -e "$STATE_DIR"
	eval "$4"
	for worker in $workers; do wait_until lab_gone "$worker"; done
}

test_a_hung_disk_stalls_neither_other_devices_nor_the_exit() {
	two_files
	others_are_served_while_hung "$MNT" "$BDI" "DISK=$DISK lab_control hang" "DISK=$DISK lab_control resume"
}

test_a_hung_fuse_server_stalls_neither_other_devices_nor_the_exit() {
	two_files
	fuse_front
	others_are_served_while_hung "$FRONT" "/sys/class/bdi/$(mountpoint --fs-devno "$FRONT")" \
		"kill -STOP $SERVER" "kill -CONT $SERVER"
}

has_a_worker_in_the_cgroup() { WORKER=$(grep -m 1 -vx "$READER" "$CGROUP_DIR/cgroup.procs"); }

# On a busy machine the agent may end a worker first, and start another.
stop_the_worker() {
	! has_a_worker_in_the_cgroup || kill -TERM "$WORKER" || :
	grep -q "prefetch of $MNT/a: .*its worker was told to stop" "$AGENT_LOG"
}

# A service whose one process is being prefetched for, and would be for minutes.
prefetched_service() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	lab_cgroup
	agent_start run
	lab_in_cgroup "$CGROUP" workload --pattern reverse --rate 1M --loop evict "$MNT/a" >/dev/null &
	READER=$!
	wait_until 60 has_a_worker_in_the_cgroup
}

test_a_prefetch_worker_that_is_stopped_with_its_service_has_not_failed() {
	prefetched_service
	wait_until stop_the_worker
	refute_grep 'prefetch of .* failed' "$AGENT_LOG"
}

test_a_prefetch_worker_that_is_killed_with_its_service_has_not_failed() {
	prefetched_service
	kill -STOP "$AGENT_PID"
	# Frozen, the worker cannot see the reader go first, and leave by itself.
	echo 1 >"$CGROUP_DIR/cgroup.freeze"
	echo 1 >"$CGROUP_DIR/cgroup.kill"
	wait_until grep -qx 'populated 0' "$CGROUP_DIR/cgroup.events"
	kill -CONT "$AGENT_PID"
	wait_until status_is 'all(.actions[] | select(.setting == "prefetch"); .in_force | not)'
	refute_grep 'prefetch of .* failed' "$AGENT_LOG"
}
