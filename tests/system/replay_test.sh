# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What is tracked and decided from the recordings in tests/recordings. No probe is loaded.

readonly RECORDINGS=tests/recordings
readonly OLDEST=$RECORDINGS/version-1.rec

# replay NAME PATTERN FINDINGS: the report is in $LAB/report. Its count must be the disk's own.
replay() {
	agent report --json --input "$RECORDINGS/$1.rec" >"$LAB/report"
	assert_eq "$(json "$LAB/report" '[.files[].pattern] | join(" ")')" "$2" "$1's pattern"
	assert_eq "$(json "$LAB/report" '[.findings[].kind]')" "$3" "$1's findings"
	assert_within "$(json "$LAB/report" '[.files[].fetched_bytes] | add')" \
		"$(json "$RECORDINGS/$1.json" .disk_bytes)" 2 "$1's fetched bytes"
}

# What was fetched and not used must be what the reader knows that it never touched.
assert_unused_is_right() {
	assert_within "$(json "$LAB/report" '.files[0] | .wasted_bytes + .unconsumed_bytes')" \
		"$(json "$RECORDINGS/$1.json" '.disk_bytes - .distinct_bytes')" 10 "$1's unused bytes"
}

# decide NAME [OPTION...]: the log is in $LAB/decisions.
decide() { agent run --dry-run --verbose --input "$RECORDINGS/$1.rec" "${@:2}" 2>"$LAB/decisions"; }

# The first window that was decided for a file, in bytes.
first_window() {
	sed -nE '/: window of /{s/.* -> ([0-9.]+) ([KM])iB: .*/\1\2/p;q}' "$LAB/decisions" | numfmt --from=iec
}

# each_reader STATUS WORDS FILE
each_reader() {
	local command
	for command in report trace "top --batch" "run --dry-run" simulate; do
		# shellcheck disable=SC2086 # a command and its option
		assert_status "$1" agent $command --input "$3"
		assert_contains "$OUTPUT" "$2"
	done
}

# overwrite FILE OFFSET BYTES
overwrite() { printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none; }

test_the_first_format_version_still_reads() {
	replay version-1 "sequential sequential random" '[]'
	assert_json "$LAB/report" '[.files[] | [(.path | sub(".*/"; "")), .comm, .fetched_bytes, .mapped]] ==
		[["small.dat", "workload", 2097152, false], ["mapped.dat", "workload", 1048576, true],
		 ["big.dat", "workload", 163840, false]]'
	assert_json "$LAB/report" '.devices[0].read_ahead_kb == 128 and (.files[0].cgroup | endswith("/version-1"))'
	assert_json "$LAB/report" '.processes == [] and (.devices[0] | .latency_ns == 0 and (.seek_known | not))'
	agent trace --json --input "$OLDEST" | jq -s . >"$LAB/trace"
	assert_json "$LAB/trace" '.[0] | .start_bytes == 0 and .size_bytes == 131072'
	agent simulate --json --input "$OLDEST" >"$LAB/simulation"
	assert_json "$LAB/simulation" .accesses
	assert_within "$(json "$LAB/simulation" '.devices[0].rows[] | select(.read_ahead_kb == 128).read_bytes')" \
		"$(json "$RECORDINGS/version-1.json" .disk_bytes)" 2 "the simulated bytes"
}

test_healthy_streams_waste_nothing_and_want_larger_windows() {
	replay sequential sequential '["small-window"]'
	assert_unused_is_right sequential
	replay interleaved interleaved '["small-window"]'
	assert_unused_is_right interleaved
	assert_json "$LAB/report" '.files[0] | .streams == 16 and .wasted_bytes == 0 and (.thrashing | not)'
}

test_random_faults_are_waste_and_evicted_streams_are_thrashing() {
	replay random-mmap random '["random-waste"]'
	assert_unused_is_right random-mmap
	assert_json "$LAB/report" '.files[0].thrashing | not'
	replay thrashing interleaved '["thrashing"]'
	assert_unused_is_right thrashing
	assert_json "$LAB/report" '.files[0].thrashing'
}

test_readers_that_the_kernel_cannot_help_are_told_apart() {
	replay random-read random '[]'
	replay strided strided '["strided-reads"]'
	replay sqlite-descending reverse '["reverse-reads"]'
}

test_windows_grow_for_waiting_streams_and_shrink_on_waste() {
	local name
	for name in sequential interleaved; do
		decide $name
		assert_gt "$(first_window)" $((128 << 10)) "$name's window"
		refute_grep 'prefetch of' "$LAB/decisions"
	done
	decide random-mmap
	assert_le "$(first_window)" $((128 << 10)) "the window for random faults"
	# 16 streams in 32 MiB have room for two windows of under 1 MiB each.
	decide thrashing
	assert_lt "$(first_window)" $((1 << 20)) "the thrashing window"
}

test_prefetch_starts_for_backward_and_strided_readers_only() {
	decide sqlite-descending
	assert_grep 'prefetch of .*/table.dat: off -> on: .*backwards' "$LAB/decisions"
	decide strided
	assert_grep 'prefetch of .*/big.dat: off -> on: .*4 KiB of every 64 KiB' "$LAB/decisions"
	decide random-read
	refute_grep ' -> ' "$LAB/decisions"
}

test_replayed_decisions_repeat_and_obey_the_policy() {
	decide sequential
	mv "$LAB/decisions" "$LAB/first"
	decide sequential
	assert cmp "$LAB/first" "$LAB/decisions"
	decide sequential --set readahead=keep
	refute_grep ' -> ' "$LAB/decisions"
	decide strided --set prefetch=off
	refute_grep ' -> ' "$LAB/decisions"
}

test_a_cut_file_is_read_with_a_warning() {
	head -c 15000 "$RECORDINGS/sequential.rec" >"$LAB/cut"
	each_reader 0 "cut short" "$LAB/cut"
	agent report --json --input "$LAB/cut" >"$LAB/report"
	assert_json "$LAB/report" '.files[0].fetched_bytes | . > 16e6 and . < 100e6'
}

test_damage_is_an_error_that_says_where_the_good_part_ends() {
	cp "$RECORDINGS/sequential.rec" "$LAB/bad"
	overwrite "$LAB/bad" 15000 'damage'
	each_reader 1 "damaged at byte" "$LAB/bad"
	[[ $OUTPUT =~ at\ byte\ ([0-9]+) ]]
	head -c "${BASH_REMATCH[1]}" "$LAB/bad" >"$LAB/good"
	assert_status 0 agent report --input "$LAB/good"
	assert_contains "$OUTPUT" big.dat
}

test_foreign_empty_and_missing_files_are_named_as_such() {
	gzip <"$OLDEST" >"$LAB/foreign"
	each_reader 1 "not a pagepilot recording" "$LAB/foreign"
	each_reader 1 "empty" /dev/null
	each_reader 1 "No such file" "$LAB/none"
	each_reader 1 "Is a directory" "$LAB"
}

test_a_newer_file_asks_for_a_newer_pagepilot() {
	cp "$OLDEST" "$LAB/newer"
	overwrite "$LAB/newer" 8 '\x63'
	# A gzip file ends with the CRC-32 of its contents, and then their length.
	head -c 12 "$LAB/newer" | gzip | tail -c 8 >"$LAB/trailer"
	dd if="$LAB/trailer" of="$LAB/newer" bs=4 count=1 seek=3 conv=notrunc status=none
	each_reader 1 "format version 99 and this pagepilot reads up to" "$LAB/newer"
}

test_every_reader_survives_fuzzing() {
	mkdir "$LAB/corpus"
	assert_status 0 "$BUILD/fuzz/recording" -seed=1 -runs=600 -max_total_time=10 -close_fd_mask=3 \
		-artifact_prefix="$LAB/" "$LAB/corpus" "$RECORDINGS"
	[[ $OUTPUT =~ Done\ ([0-9]+)\ runs ]]
	assert_gt "${BASH_REMATCH[1]}" "$(find "$RECORDINGS" -type f | wc -l)" "the number of inputs"
}
