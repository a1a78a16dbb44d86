# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The runner must not let a broken test pass, or leave anything behind.

# run_suite STATUS [OPTION...]: runs the test file on standard input.
run_suite() {
	cat >"$LAB/inner_test.sh"
	assert_status "$1" tests/run.sh -d "$LAB" "${@:2}"
}

test_every_way_to_fail_is_counted() {
	run_suite 1 <<-'END'
		test_command() { false; true; }
		test_pipeline() { false | cat; true; }
		test_substitution() { local x; x=$(false; echo x); }
		test_subshell() { echo "$(fail hidden)"; }
		test_unset_variable() { echo "$nothing"; }
		test_equality() { assert_eq 1 2; }
		test_percentage() { assert_within 103 100 2; }
		test_not_a_number() { assert_le '' 1; }
		test_json_without_result() { assert_json <(echo '[]') '.[] == 1'; }
		test_json_partly_false() { assert_json <(echo '[2, 1]') '.[] == 1'; }
		test_waiting() { wait_until 0 false; }
		test_passing() { assert_within 98 100 2; assert_json <(echo '[1, 1]') '.[] == 1'; }
		test_skipping() { skip 'no such disk'; false; }
	END
	assert_eq "${OUTPUT##*$'\n'}" '1 passed, 11 failed, 1 skipped'
	assert_contains "$OUTPUT" 'no such disk'
}

test_a_test_that_fails_after_a_flush_is_run_once_and_says_so() {
	run_suite 1 <<-END
		test_flushed() { echo >>"$LAB/runs"; lab_disk fast 16; lab_keep_dirty 1; sync -f "\$MNT"; false; }
	END
	assert_eq "$(wc -l <"$LAB/runs")" 1 "the number of runs"
	assert_contains "$OUTPUT" 'the whole scratch disk was flushed'
}

# The two inner tests have a lock of their own, so that they wait for each other alone.
test_a_test_that_may_flush_waits_for_one_that_keeps_data_dirty_without_timing_out() {
	export LAB_FLUSH_LOCK=$LAB/lock
	mkdir "$LAB/other"
	cat >"$LAB/other/dirty_test.sh" <<-END
		test_dirty() {
			lab_disk fast 16
			lab_keep_dirty 1
			touch "$LAB/dirty"
			wait_until test -e "$LAB/asking"
			sleep $((3 * LAB_SLOWDOWN))
			rm "$LAB/dirty"
		}
	END
	tests/run.sh -d "$LAB/other" &
	wait_until test -e "$LAB/dirty"
	run_suite 0 <<-END
		# lab: timeout 2
		test_flushing() { touch "$LAB/asking"; lab_may_flush_all_disks; refute test -e "$LAB/dirty"; }
	END
	wait $!
	wait_until flock --nonblock "$LAB_FLUSH_LOCK" true
}

test_a_command_beside_the_tests_counts_as_one() {
	run_suite 1 -b 'echo untidy; false' <<<'test_passing() { true; }'
	assert_eq "${OUTPUT##*$'\n'}" '1 passed, 1 failed, 0 skipped'
	assert_grep '^ +untidy$' <(echo "$OUTPUT")
}

test_a_test_that_hangs_on_its_disk_times_out_and_leaves_nothing() {
	local inner cgroup memcg reader
	run_suite 1 <<-END
		# lab: timeout 4
		test_hanging() {
			lab_disk fast 32
			lab_file "\$MNT/a" 1
			lab_memory 16
			lab_control hang
			lab_limited workload --hold "\$MNT/a" &
			echo "\$LAB \$CGROUP_DIR \$MEMCG \$!" >$LAB/made
			wait
		}
	END
	assert_contains "$OUTPUT" 'timed out'
	read -r inner cgroup memcg reader <"$LAB/made"
	refute test -e "$inner" -o -e "$cgroup" -o -e "$memcg"
	assert lab_gone "$reader"
	refute_grep "${inner##*/}" <(losetup --list)
}
