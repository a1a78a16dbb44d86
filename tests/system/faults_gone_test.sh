# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Devices, files and processes that go away, are replaced, or hang.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

# loop_control add|remove NUMBER
loop_control() {
	perl -e 'open(my $control, "<", "/dev/loop-control") or die;
		ioctl($control, $ARGV[0] eq "add" ? 0x4C80 : 0x4C81, 0 + $ARGV[1]) or exit 1' "$@"
}

# A loop device with a number that nobody else will ask for. Sets DEV, BDI and NUMBER.
own_loop_device() {
	NUMBER=$((10000 + SRANDOM % 10000)) DEV=/dev/loop$NUMBER BDI=/sys/block/loop$NUMBER/bdi
	truncate -s 8M "$LAB/backing"
	loop_control add "$NUMBER"
	lab_defer "losetup -nO NAME -j $LAB/backing | xargs -r losetup -d; $(declare -f loop_control); [[ ! -e /sys/block/loop$NUMBER ]] || lab_poll 5 loop_control remove $NUMBER"
	attach_with 128
}
attach_with() {
	[[ -b $DEV ]] || skip "/dev does not follow the kernel's devices"
	losetup "$DEV" "$LAB/backing"
	echo "$1" >"$BDI/read_ahead_kb"
}

# The newcomer has the very value that the agent set, so only its identity tells it apart.
remove_and_replace() {
	losetup --detach "$DEV"
	wait_until loop_control remove "$NUMBER"
	loop_control add "$NUMBER"
	attach_with 1024
}
change_medium() {
	losetup --detach "$DEV"
	wait_until test ! -e "/sys/block/loop$NUMBER/loop"
	attach_with 1024
}

# replaced_device_is_left_alone HOW
replaced_device_is_left_alone() {
	own_loop_device
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	"$1"
	agent_wait_log "the device is gone"
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 1024

	echo 128 >"$BDI/read_ahead_kb"
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	agent_kill
	"$1"
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "left alone: the device is gone or was replaced"
	assert file_is "$BDI/read_ahead_kb" 1024
}
test_a_device_that_takes_a_removed_ones_number_is_left_alone() { replaced_device_is_left_alone remove_and_replace; }
test_a_device_with_another_medium_is_left_alone() { replaced_device_is_left_alone change_medium; }

# counted_disks_are NUMBER: by the kernel's own listing of the agent's map.
counted_disks_are() {
	local id
	id=$(bpftool -j map show | jq --argjson own "[$(sed -n 's/^map_id:\t//p' "/proc/$AGENT_PID"/fdinfo/* | paste -sd,)]" \
		'.[] | select(.name == "direct_requests" and (.id | IN($own[]))).id')
	[[ $(bpftool -j map dump id "$id" | jq length) == "$1" ]]
}

test_a_removed_disk_gives_up_its_count_of_neighbours() {
	require bpftool
	own_loop_device
	agent_start run
	wait_until counted_disks_are 1
	losetup --detach "$DEV"
	wait_until loop_control remove "$NUMBER"
	wait_until counted_disks_are 0
	agent_stop
}

main_thread_has_exited() { grep -q '^State:.Z' "/proc/$1/status"; }

# headless_reader WORKLOAD_OPTION...: sets READER, and THREAD to the only one that it has left.
headless_reader() {
	${MEMCG:+lab_limited} workload --in-thread --loop evict "$@" "$MNT/a" >/dev/null &
	READER=$!
	wait_until main_thread_has_exited "$READER"
	THREAD=$(find "/proc/$READER/task" -mindepth 1 -maxdepth 1 ! -name "$READER" -printf '%f')
	wait_until has_open "$THREAD" "$MNT/a"
}

test_a_file_is_retuned_and_restored_after_its_main_thread_has_exited() {
	local fd
	lab_disk fast 128
	lab_file "$MNT/a" 32
	cgroup_policy 64K
	agent_start run
	headless_reader --size 64K --rate 4M --length 8M
	echo "$READER" >"$CGROUP_DIR/cgroup.procs"
	fd=$(descriptor_of "$THREAD" "$MNT/a")
	if ! window_of "$THREAD" "$fd" &>/dev/null; then
		agent_wait_log "main thread has exited, and reaching another takes Linux 6.9"
		return
	fi
	assert_window "$THREAD" "$fd" 64
	agent_stop
	assert_window "$THREAD" "$fd" 128
}

worker_is_in_cgroups_of() {
	local worker
	for worker in $(agent_workers); do
		! cmp -s "/proc/$worker/cgroup" "/proc/$1/cgroup" || return 0
	done
	return 1
}

# On cgroup v1 an exited thread is shown in the root, where no limit holds.
test_a_prefetch_worker_joins_the_cgroups_of_a_thread_that_is_left() {
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	lab_memory 64
	agent_start run
	headless_reader --pattern reverse --rate 1M
	agent_wait_log "prefetch of $MNT/a: on kept"
	wait_until worker_is_in_cgroups_of "$THREAD"
	agent_stop
}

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
