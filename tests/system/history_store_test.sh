# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The history directory: what is stored and when, and what happens when it cannot be used.

. "$ROOT/tests/lab/history.sh"

SAMPLE=$ROOT/tests/history/version-1

copy_sample() { install -D -m 600 -t "$HISTORY" "$SAMPLE"/*.history; }

test_the_version_1_sample_is_read_as_it_was_written() {
	copy_sample
	agent history --history-dir "$HISTORY" --json >"$LAB/listed"
	assert_json "$LAB/listed" 'contains($sample[0])' --slurpfile sample "$SAMPLE.json"
	assert_status 0 agent history --history-dir "$HISTORY"
	assert_contains "$OUTPUT" '/opt/\x1b[31mred'
}

test_entries_are_forgotten_by_id_program_cgroup_or_all_at_once() {
	local name
	for name in 0000000000000001 /usr/bin/python3.11 python3.11 /app.slice/web.service; do
		copy_sample
		assert_status 0 agent history --history-dir "$HISTORY" --forget "$name"
		assert remembered '[.programs[].kind] == ["hot-set"] and (.devices | length == 1)'
	done
	assert_status 1 agent history --history-dir "$HISTORY" --forget python3.11
	echo mine >"$HISTORY/notes"
	assert_status 0 agent history --history-dir "$HISTORY" --forget all
	assert_eq "$(ls -A "$HISTORY")" notes "what is left"
	assert_status 0 agent history --history-dir "$LAB/missing"
	refute test -e "$LAB/missing"
}

test_a_running_agent_drops_a_forgotten_list_and_policy_or_a_dry_run_stops_replay() {
	local option
	lab_disk cloud 128
	make_program a
	learn "${PYTHON[@]}" "$LAB/a.py"
	for option in --dry-run --set=prefetch_history=off --set=prefetch=off ''; do
		boot ${option:+"$option"}
		[[ $option ]] || agent history --history-dir "$HISTORY" --forget all
		agent status >/dev/null
		assert_ge "$("${PYTHON[@]}" "$LAB/a.py")" $((START_BYTES - 8192)) "what it read itself under '$option'"
		[[ ! $option ]] || assert remembered '.programs | length == 1 and .[0].replays == 0'
	done
	agent_wait_log 'learned its start'
}

test_nothing_is_stored_with_a_state_directory_alone() {
	lab_disk cloud 128
	make_program a
	lab_evict "$MNT"/a/*
	mount -t tmpfs tmpfs /var/lib
	lab_defer "umount /var/lib"
	agent_start run
	"${PYTHON[@]}" "$LAB/a.py" >/dev/null
	agent_stop
	assert_eq "$(ls -A /var/lib)" "" "what is in /var/lib"
	refute_grep history "$AGENT_LOG"
}

test_a_damaged_entry_is_dropped_and_a_newer_or_writable_store_is_left_alone() {
	local entry=$HISTORY/0000000000000001.history before
	lab_disk cloud 128
	make_program a
	copy_sample
	truncate --size 100 "$entry"
	boot
	assert_grep "warning: ignoring $entry: it is damaged" "$AGENT_LOG"
	wait_until test ! -e "$entry"
	agent_stop

	copy_sample
	printf '\2' | dd of="$entry" bs=1 seek=8 conv=notrunc status=none
	before=$(cksum "$HISTORY"/*)
	boot
	assert_grep 'warning: running without the history .* a newer pagepilot wrote it' "$AGENT_LOG"
	"${PYTHON[@]}" "$LAB/a.py" >/dev/null
	agent_stop
	assert_eq "$(cksum "$HISTORY"/*)" "$before" "the store"

	copy_sample
	chmod 777 "$HISTORY"
	boot
	assert_grep "warning: running without the history in $HISTORY" "$AGENT_LOG"
	assert_status 1 agent history --history-dir "$HISTORY"
}

test_a_full_store_gives_a_warning_and_keeps_its_entries() {
	local before
	lab_disk cloud 128
	make_program a
	mount --mkdir -t tmpfs -o size=64k,mode=700 tmpfs "$HISTORY"
	lab_defer "umount $HISTORY"
	copy_sample
	refute dd if=/dev/zero of="$HISTORY/filler" status=none 2>/dev/null
	before=$(cksum "$HISTORY"/*)
	learn "${PYTHON[@]}" "$LAB/a.py"
	agent_wait_log 'warning: cannot write to the history .*No space left'
	agent_stop
	assert_eq "$(cksum "$HISTORY"/*)" "$before" "the store"
}

test_the_reader_survives_a_short_fuzzing_run() {
	mkdir "$LAB/corpus"
	assert_status 0 "$BUILD/fuzz/history" -seed=1 -runs=30000 -artifact_prefix="$LAB/" "$LAB/corpus" "$SAMPLE"
	assert_contains "$OUTPUT" "Done 30000 runs"
}
