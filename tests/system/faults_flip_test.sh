# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Deaths and other writers in the middle of a retune, when the device has one file's value.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

stop_in_a_flip() {
	flip_scene
	stall_at flip
	stallable_start
	await_stall flip
	assert file_is "$BDI/read_ahead_kb" 64
}

test_restore_undoes_a_kill_in_a_flip_and_the_files_opened_before_it_ran() {
	local late
	stop_in_a_flip
	agent_kill
	wait_until lab_gone "$WORKER"
	lab_file "$MNT/b" 16
	exec {late}<"$MNT/b"
	assert_window "$BASHPID" "$late" 64
	assert_status 0 agent restore
	assert file_is "$BDI/read_ahead_kb" 128
	assert_window "$BASHPID" "$late" 128
	assert_window "$READER" "$READER_FD" 128
}

test_sigterm_in_a_flip_leaves_nothing() {
	stop_in_a_flip
	agent_stop
	assert lab_gone "$WORKER"
	assert file_is "$BDI/read_ahead_kb" 128
	assert_window "$READER" "$READER_FD" 128
	refute test -e "$STATE_DIR"
}

test_the_agent_ends_a_dead_workers_flip_and_tries_again() {
	stop_in_a_flip
	kill -KILL "$WORKER"
	agent_wait_log 'the worker died'
	release flip
	wait_until file_is "$BDI/read_ahead_kb" 512
	await_window "$MNT/a" 64
	assert_window "$READER" "$READER_FD" 64
	refute_grep 'somebody else' "$AGENT_LOG"
	agent_stop
	assert_window "$READER" "$READER_FD" 128
}

# Without a flip, no value of the device's gives the file away.
test_a_window_is_restored_though_its_worker_died_before_answering() {
	lab_disk fast 128
	lab_file "$MNT/a" 32
	cgroup_policy 256K
	slow_stream "$MNT/a"
	stall_at advised
	stallable_start
	await_stall advised
	kill -KILL "$WORKER"
	wait_until lab_gone "$WORKER"
	release advised
	await_window "$MNT/a" 256
	let_ticks_pass
	agent_stop
	assert_window "$READER" "$READER_FD" 128
}

test_a_value_that_somebody_writes_in_a_flip_stands() {
	stop_in_a_flip
	echo 768 >"$BDI/read_ahead_kb"
	release flip
	agent_wait_log 'somebody else set it to 768'
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 768
}

test_files_on_a_device_without_readahead_have_none_again_at_exit() {
	local held
	lab_disk fast 64
	lab_file "$MNT/a" 16
	echo 0 >"$BDI/read_ahead_kb"
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	exec {held}<"$MNT/a"
	assert_window "$BASHPID" "$held" 1024
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 0
	assert_window "$BASHPID" "$held" $(($(getconf PAGESIZE) / 1024))
}

agent_programs() { cat "/proc/$AGENT_PID"/fdinfo/* 2>/dev/null | awk '$1 == "prog_id:" { print $2 }' | sort -u; }
is_unloaded() { ! bpftool prog show id "$1" &>/dev/null; }

test_a_killed_agent_leaves_no_worker_and_no_bpf_program() {
	local programs workers id
	lab_disk cloud 64
	lab_file "$MNT/a" 32
	agent_start run --set readahead=1M
	workload --pattern reverse --rate 1M --loop evict "$MNT/a" >/dev/null &
	agent_wait_log 'the reader uses what is prefetched'
	programs=$(agent_programs || true) workers=$(agent_workers)
	assert_ne "$programs" "" "its programs"
	assert_ne "$workers" "" "its workers"
	agent_kill
	for id in $workers; do wait_until lab_gone "$id"; done
	for id in $programs; do wait_until is_unloaded "$id"; done
	agent restore
	assert_eq "$(ls -A "$STATE_DIR")" ""
}
