# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Open files that several processes hold, and limits that look like somebody else's.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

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
