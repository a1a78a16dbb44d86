# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Processes that call execve, and programs that start from a cold disk.

test_a_cold_program_has_its_own_name_and_is_not_prefetched_for() {
	lab_disk fast 64
	cp "$(command -v perl)" "$MNT/perl"
	sync "$MNT/perl"
	lab_evict "$MNT/perl"
	agent_start record -o "$LAB/a.rec"
	"$MNT/perl" -e 1
	agent_stop
	agent trace --json --input "$LAB/a.rec" >"$LAB/trace"
	assert_json "$LAB/trace" 'length > 10 and all(.comm == "perl")' --slurp
	assert_status 0 agent run --dry-run --input "$LAB/a.rec"
	echo "$OUTPUT" >"$LAB/decisions"
	refute_grep 'prefetch of' "$LAB/decisions"
}

test_files_that_stay_open_across_an_exec_take_the_new_name() {
	lab_disk fast 64
	lab_file "$MNT/in" 4
	echo first >"$LAB/line"
	dd if="$LAB/line" of="$MNT/in" conv=notrunc,fsync status=none
	lab_evict "$MNT/in"
	agent_start report --json --duration 600
	bash -c 'read -r; printf "%100000s" ""; exec dd bs=64K count=8 status=none' <"$MNT/in" >"$MNT/out"
	agent_stop
	assert_json "$AGENT_OUT" '[.files[] | select(.path == $path) | .comm] == ["dd"]' --arg path "$MNT/in"
	assert_json "$AGENT_OUT" '[.writers[].comm] == ["dd"]'
}
