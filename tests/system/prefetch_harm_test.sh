# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What a prefetch worker must not do to the program that it serves, judged by the kernel's answers.

. "$ROOT/tests/lab/faults.sh"
. "$ROOT/tests/lab/prefetch.sh"

NEAR_LIMIT="prefetch of .*close to its pids.max"

# With windows left alone, prefetch workers are the agent's only children.
begin() {
	lab_disk "${PROFILE:-cloud}" 400 "${FS:-ext4}"
	lab_file "$MNT/a" "${1:-16}"
	agent_start run --set readahead=keep
}

# read_backwards FILE [WRAPPER...]: slowly and for ever. Sets READER.
read_backwards() {
	"${@:2}" workload --pattern reverse --rate 2M --loop evict "$1" >/dev/null &
	READER=$!
}

# On cgroup v1 a worker stays in the agent's pids cgroup, so there the agent shares the reader's.
begin_with_pids() {
	begin
	lab_pids outer/inner
	[[ $PIDS_DIR == "$CGROUP_DIR" ]] || echo "$AGENT_PID" >"$PIDS_DIR/cgroup.procs"
	# shellcheck disable=SC2016 # for the inner shell
	IN_PIDS=(lab_in_cgroup "$CGROUP" sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$PIDS_DIR")
	OTHER_TASKS=$(<"$PIDS_DIR/pids.current")
}

# limit_tasks FOLDER CHILDREN: room for exactly the reader, a forker and that many children.
limit_tasks() { echo $((OTHER_TASKS + 2 + $2)) >"$1/pids.max"; }
assert_forks() { assert_eq "$("${IN_PIDS[@]}" forker "$@")" 0 "the number of failed forks"; }

test_no_worker_joins_a_cgroup_that_is_near_its_task_limit() {
	begin_with_pids
	limit_tasks "$PIDS_DIR" 1
	read_backwards "$MNT/a" "${IN_PIDS[@]}"
	agent_wait_log "prefetch of $MNT/a: (on kept|.*failed)"
	assert_forks 1 0
	assert_grep "$NEAR_LIMIT" "$AGENT_LOG"
}

test_the_worker_leaves_when_an_ancestors_task_limit_is_lowered() {
	begin_with_pids
	read_backwards "$MNT/a" "${IN_PIDS[@]}"
	wait_until has_worker
	limit_tasks "${PIDS_DIR%/*}" 1
	wait_until 2 file_is "$PIDS_DIR/pids.current" $((OTHER_TASKS + 1))
	assert_forks 1 0
	assert_grep "$NEAR_LIMIT" "$AGENT_LOG"
	echo max >"${PIDS_DIR%/*}/pids.max"
	wait_until has_worker
}

test_the_worker_leaves_before_a_growing_program_needs_its_slot() {
	begin_with_pids
	limit_tasks "${PIDS_DIR%/*}" 300
	read_backwards "$MNT/a" "${IN_PIDS[@]}"
	wait_until has_worker
	assert_forks 300 0.002
	assert_grep "$NEAR_LIMIT" "$AGENT_LOG"
}

test_a_threads_cgroup_can_be_removed_while_it_is_served() {
	local threads
	begin
	lab_cgroup
	threads=$CGROUP_DIR/threads
	mkdir "$threads"
	echo threaded >"$threads/cgroup.type"
	read_backwards "$MNT/a" lab_in_cgroup "$CGROUP/threads"
	wait_until has_worker
	assert_eq "$(<"$threads/cgroup.threads")" "$READER" "the threaded cgroup's members"
	assert_grep "^$WORKER\$" "$CGROUP_DIR/cgroup.threads"
	echo "$READER" >"$CGROUP_DIR/cgroup.threads"
	rmdir "$threads"
}

frozen_with_worker() {
	begin
	lab_cgroup
	read_backwards "$MNT/a" lab_in_cgroup "$CGROUP"
	wait_until has_worker
	echo 1 >"$CGROUP_DIR/cgroup.freeze"
	wait_until 2 grep -qx 'frozen 1' "$CGROUP_DIR/cgroup.events"
}

test_a_frozen_worker_is_ended_and_the_thawed_reader_is_served_again() {
	frozen_with_worker
	wait_until 3 lab_gone "$WORKER"
	assert file_is "$CGROUP_DIR/cgroup.procs" "$READER"
	echo 0 >"$CGROUP_DIR/cgroup.freeze"
	wait_until has_worker
}

test_a_frozen_worker_does_not_outlive_the_agent() {
	frozen_with_worker
	agent_stop
	assert lab_gone "$WORKER"
	echo 0 >"$CGROUP_DIR/cgroup.freeze"
}

test_a_worker_that_hangs_on_the_disk_does_not_keep_the_cgroup_from_emptying() {
	begin 256
	lab_cgroup
	lab_in_cgroup "$CGROUP" workload "${HANGING_READER[@]}" "$MNT/a" >/dev/null &
	wait_until has_worker
	hang_worker
	echo 1 >"$CGROUP_DIR/cgroup.kill"
	wait_until 3 grep -qx 'populated 0' "$CGROUP_DIR/cgroup.events"
	assert lab_running "$WORKER"
	lab_control resume
	wait_until lab_gone "$WORKER"
}

test_the_oom_killer_passes_over_a_worker() {
	(echo -1000 >/proc/self/oom_score_adj) 2>/dev/null || skip "this takes CAP_SYS_RESOURCE"
	begin
	read_backwards "$MNT/a"
	wait_until has_worker
	assert_eq "$(<"/proc/$WORKER/oom_score")" 0 "the worker's OOM score"
}

# Pages that wait for the disk are locked, so reclaim cannot free them.
test_pages_in_flight_do_not_cause_an_oom_kill() {
	PROFILE=usb begin 256
	lab_memory 96
	lab_limited workload --pattern reverse --size 64K "$MNT/a" >/dev/null &
	READER=$!
	has_cached() { (($(lab_memory_bytes) > 72 << 20)); }
	wait_until has_cached
	lab_control hang
	let_ticks_pass
	lab_limited swapper 88M wait=0 >/dev/null
	assert lab_running "$READER"
	lab_control resume
}

lease_is_granted() {
	read_backwards "$1"
	wait_until has_worker
	agent_wait_log "prefetch of .*/${1##*/}: on kept"
	assert has_open "$WORKER" "$1"
	try_lease "$READER" "$(descriptor_of "$READER" "$1")"
}

test_a_reader_gets_a_write_lease_on_ext4() {
	begin
	lease_is_granted "$MNT/a"
}

test_a_reader_gets_a_write_lease_on_xfs() {
	FS=xfs begin
	lease_is_granted "$MNT/a"
}

test_a_reader_gets_a_write_lease_on_btrfs() {
	FS=btrfs begin
	lease_is_granted "$MNT/a"
}

begin_with_overlay() {
	begin
	mkdir "$MNT"/{lower,upper,work} "$LAB/merged"
	mv "$MNT/a" "$MNT/lower"
	lab_defer "umount $LAB/merged"
	mount -t overlay -o "lowerdir=$MNT/lower,upperdir=$MNT/upper,workdir=$MNT/work" none "$LAB/merged"
}

test_a_lease_on_overlayfs_is_not_broken() {
	local fd
	begin_with_overlay
	kill -STOP "$AGENT_PID"
	read_backwards "$LAB/merged/a"
	wait_until has_open "$READER" "$LAB/merged/a"
	fd=$(descriptor_of "$READER" "$LAB/merged/a")
	try_lease "$READER" "$fd"
	kill -CONT "$AGENT_PID"
	agent_wait_log "prefetch of .*/a: .*failed"
	assert_grep 'LEASE +ACTIVE +WRITE' "/proc/$READER/fdinfo/$fd"
}

test_a_reader_gets_a_write_lease_on_overlayfs_and_nothing_is_copied_up() {
	begin_with_overlay
	lease_is_granted "$LAB/merged/a"
	assert_eq "$(ls -A "$MNT/upper")" "" "what was copied up"
}

copy_up_and_read() {
	lab_fast touch "$LAB/merged/a"
	lab_fast sync "$MNT/upper/a"
	lab_evict "$MNT/upper/a"
	read_backwards "$LAB/merged/a"
	agent_wait_log "prefetch of .*/a: on kept"
}

test_a_file_that_overlayfs_has_copied_up_is_served() {
	begin_with_overlay
	copy_up_and_read
}

test_a_hard_link_that_overlayfs_has_copied_up_is_served() {
	begin_with_overlay
	ln "$MNT"/lower/{a,b}
	copy_up_and_read
}

test_a_file_on_a_read_only_file_system_is_served() {
	begin
	mount -o remount,ro "$MNT"
	read_backwards "$MNT/a"
	agent_wait_log "prefetch of $MNT/a: on kept"
}

test_a_watcher_sees_one_open_and_one_close_and_no_time_changes() {
	local before
	require inotifywait
	begin
	mount -o remount,strictatime "$MNT"
	kill -STOP "$AGENT_PID"
	# A mapping changes the access time only when it is made.
	workload --pattern reverse --method mmap --rate 2M "$MNT/a" >/dev/null &
	READER=$!
	wait_until grep -q "$MNT/a" "/proc/$READER/maps"
	before=$(stat -c '%x %y %z' "$MNT/a")
	inotifywait --monitor --format %e "$MNT/a" >"$LAB/events" 2>"$LAB/watching" &
	wait_until grep -q established "$LAB/watching"
	kill -CONT "$AGENT_PID"
	agent_wait_log "prefetch of $MNT/a: on kept"
	agent_stop
	wait_until grep -q CLOSE "$LAB/events"
	assert_eq "$(paste -sd ' ' "$LAB/events")" "OPEN CLOSE_NOWRITE,CLOSE" "the events"
	assert_eq "$(stat -c '%x %y %z' "$MNT/a")" "$before" "the file's times"
}
