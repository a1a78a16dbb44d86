# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Open files that are hard to restore: held by several processes, by a lone thread, or unseen.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

journalled_windows_are() { (($(journalled_windows) == $1)); }

# Sets SHARED, a descriptor of this shell's.
shared_file() {
	lab_disk fast 64
	lab_file "$MNT/a" 32
	exec {SHARED}<"$MNT/a"
}

test_a_policy_of_twice_the_original_is_taken_from_the_files_opened_under_it() {
	local held
	lab_disk fast 64
	lab_file "$MNT/a" 16
	device_policy 256K
	agent_start run
	wait_until file_is "$BDI/read_ahead_kb" 256
	exec {held}<"$MNT/a"
	assert_window "$BASHPID" "$held" 256
	agent_stop
	assert_window "$BASHPID" "$held" 128
}

# read_and_stay: a process in CGROUP reads a little through SHARED, and then only holds it.
read_and_stay() {
	# shellcheck disable=SC2016 # Perl's variable
	lab_in_cgroup "$CGROUP" perl -e 'sysread(STDIN, $_, 1 << 20); $| = 1; print "read\n"; sleep' <&"$SHARED" >"$LAB/said" &
	wait_until test -s "$LAB/said"
	rm "$LAB/said"
}

test_a_second_reader_that_missed_the_retune_does_not_lose_the_original() {
	shared_file
	cgroup_policy 64K
	agent_start run
	kill -STOP "$AGENT_PID"
	read_and_stay
	read_and_stay
	kill -CONT "$AGENT_PID"
	agent_wait_log '128 KiB -> 64 KiB'
	let_ticks_pass
	refute_grep failed "$AGENT_LOG"
	agent_stop
	assert_window "$BASHPID" "$SHARED" 128
}

test_a_limit_that_the_program_has_changed_without_reading_is_noticed() {
	shared_file
	cgroup_policy 64K
	agent_start run
	read_and_stay
	wait_until journalled_windows_are 1
	await_window "$MNT/a" 64
	# cat advises sequential access, and at the end has nothing to read.
	(perl -e 'sysseek(STDIN, 0, 2)' && cat) <&"$SHARED"
	sed -i s/64K/32K/ "$CONFIG_DIR/cgroups.conf"
	kill -HUP "$AGENT_PID"
	agent_wait_log 'yielded: the program set it to 256 KiB'
	agent_stop
	refute_grep failed "$AGENT_LOG"
	assert_window "$BASHPID" "$SHARED" 256
}

test_sequential_advice_under_another_writers_value_is_kept() {
	local held
	lab_disk fast 64
	lab_file "$MNT/a" 16
	device_policy 512K
	agent_start run
	wait_until file_is "$BDI/read_ahead_kb" 512
	# The answer comes once the agent has read its value back.
	agent status >/dev/null
	echo 256 >"$BDI/read_ahead_kb"
	agent_wait_log 'somebody else set it to 256'
	exec {held}<"$MNT/a"
	cat <&"$held" >/dev/null
	agent_stop
	assert_window "$BASHPID" "$held" 512
}

# As a storm of other files would, which takes the kernel's table to its bound.
drop_file_records() {
	local map key
	map=$(agent_map read_files)
	bpftool -j map dump id "$map" | jq -r '.[].key | join(" ")' | while read -ra key; do
		bpftool map delete id "$map" key "${key[@]}"
	done
}

test_a_file_without_a_kernel_record_leaves_the_journal_only_once_it_is_closed() {
	local name readers=()
	require bpftool
	lab_disk fast 128
	cgroup_policy 64K
	agent_start run
	for name in closed open; do
		lab_file "$MNT/$name" 32
		lab_in_cgroup "$CGROUP" workload --size 64K --bytes 1M --hold "$MNT/$name" >/dev/null &
		readers+=($!)
		await_window "$MNT/$name" 64
	done
	kill -STOP "$AGENT_PID"
	drop_file_records
	kill "${readers[0]}"
	wait "${readers[0]}"
	kill -CONT "$AGENT_PID"
	wait_until journalled_windows_are 1
	agent_stop
	assert_window "${readers[1]}" "$(descriptor_of "${readers[1]}" "$MNT/open")" 128
}

test_the_sweep_goes_on_to_the_next_holder_if_the_first_lets_go() {
	local holders=()
	lab_disk fast 64
	lab_file "$MNT/a" 32
	device_policy 512K
	stallable_start
	wait_until file_is "$BDI/read_ahead_kb" 512
	exec {SHARED}<"$MNT/a"
	for _ in 1 2; do
		sleep 600 &
		holders+=($!)
	done
	exec {SHARED}<&-
	# The kernel lists processes by rising pid.
	((holders[0] < holders[1])) || holders=("${holders[1]}" "${holders[0]}")
	stall_at borrow
	kill -TERM "$AGENT_PID"
	await_stall borrow
	kill "${holders[0]}"
	wait_until lab_gone "${holders[0]}"
	release borrow
	agent_wait
	assert_window "${holders[1]}" "$SHARED" 128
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
		agent_wait_log "main thread has exited, and borrowing another thread's descriptor needs Linux 6.9"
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
