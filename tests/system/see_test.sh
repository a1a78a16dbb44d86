# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What report and trace say, against the block layer's counts and the reader's own.

# observe WORKLOAD_OPTION...: one cold read of $MNT/a, evicted afterwards. Leaves the file's row in
# $LAB/row, the reader's log in $LAB/truth, and what the disk delivered in DISK_BYTES.
observe() {
	local before
	lab_evict "$MNT/a"
	agent_start report --json --duration 600
	before=$(lab_read_bytes)
	${LAUNCHER:-} workload "$@" "$MNT/a" >"$LAB/truth"
	DISK_BYTES=$(($(lab_read_bytes) - before))
	lab_evict "$MNT/a"
	agent_stop
	assert_json "$AGENT_OUT" '.lost_events == 0 and (.files | length) == 1'
	json "$AGENT_OUT" '.files[0]' >"$LAB/row"
}

assert_pattern() { assert_eq "$(json "$LAB/row" '"\(.pattern) \(.streams)"')" "$1" "the pattern"; }

assert_fetched_is_right() {
	assert_within "$(json "$LAB/row" .fetched_bytes)" "$DISK_BYTES" 2 fetched_bytes
}

assert_wasted_is_right() {
	local untouched=$((DISK_BYTES - $(json "$LAB/truth" .distinct_bytes)))
	assert_gt "$untouched" $((DISK_BYTES / 10)) "what the workload left untouched"
	assert_within "$(json "$LAB/row" .wasted_bytes)" "$untouched" 10 wasted_bytes
}

test_every_way_of_reading_is_seen_and_counted() {
	local method
	lab_disk fast 64
	lab_file "$MNT/a" 8
	for method in read pread readv mmap sendfile splice uring; do
		observe --method "$method" --size 64K
		assert_pattern "sequential 1"
		assert_fetched_is_right
		assert_json "$LAB/row" '.wasted_bytes == 0 and .window_bytes == 131072 and (.thrashing | not)'
	done
}

test_both_classic_interleavings_are_two_streams() {
	lab_disk fast 64
	lab_file "$MNT/a" 8
	observe --pages 1,1001,2,1002,3,1003,4,1004
	assert_pattern "interleaved 2"
	observe --pages 1,2,1001,3,1002,1003,4
	assert_pattern "interleaved 2"
}

test_each_pattern_gets_its_name() {
	lab_disk fast 128
	lab_file "$MNT/a" 64
	observe --streams 16 --size 64K --bytes 16M
	assert_pattern "interleaved 16"
	assert_fetched_is_right
	observe --pattern random --bytes 1M
	assert_pattern "random 0"
	assert_fetched_is_right
	observe --pattern reverse --size 5000 --bytes 1M
	assert_pattern "reverse 1"
	observe --pattern reverse --method mmap --bytes 4M
	assert_pattern "reverse 1"
	observe --pattern strided --stride 50000 --size 3000 --bytes 512K
	assert_pattern "strided 1"
	assert_fetched_is_right
}

test_waste_is_what_the_reader_never_touched() {
	lab_disk fast 320
	lab_file "$MNT/a" 256
	observe --pattern random --method mmap --bytes 1M
	assert_fetched_is_right
	assert_wasted_is_right
	observe --pattern random --record 32K --bytes 2M
	assert_wasted_is_right
	observe --advise willneed --bytes 16K
	assert_wasted_is_right
	echo 1024 >"$BDI/read_ahead_kb"
	observe --pattern random --record 512K --size 64K --bytes 8M
	assert_wasted_is_right
}

test_waste_is_right_when_reclaim_evicts_it() {
	lab_disk fast 320
	lab_file "$MNT/a" 256
	lab_memory 16
	LAUNCHER=lab_limited observe --pattern random --method mmap --bytes 2M
	assert_fetched_is_right
	assert_wasted_is_right
	assert_json "$LAB/row" '.thrashing | not'
}

test_processes_that_share_a_file_each_get_their_own_waste() {
	local seed readers=()
	lab_disk fast 320
	lab_file "$MNT/a" 256
	agent_start report --json --duration 600
	for seed in 1 2 3 4; do
		workload --pattern random --method mmap --bytes 512K --seed "$seed" "$MNT/a" >/dev/null &
		readers+=($!)
	done
	wait "${readers[@]}"
	lab_evict "$MNT/a"
	agent_stop
	assert_json "$AGENT_OUT" '(.files | length) == 4 and all(.files[]; .wasted_bytes / (.fetched_bytes - 524288) | . > 0.9 and . < 1.1)'
}

test_a_healthy_stream_under_a_memory_limit_is_not_thrashing() {
	lab_disk fast 128
	lab_file "$MNT/a" 64
	lab_memory 16
	echo 1024 >"$BDI/read_ahead_kb"
	LAUNCHER=lab_limited observe --size 64K
	assert_json "$LAB/row" '(.thrashing | not) and .wasted_bytes < .fetched_bytes / 50'
	assert_fetched_is_right
}

test_streams_that_outgrow_their_memory_are_thrashing() {
	lab_disk fast 320
	lab_file "$MNT/a" 256
	lab_memory 16
	echo 4096 >"$BDI/read_ahead_kb"
	LAUNCHER=lab_limited observe --streams 32 --size 64K --bytes 48M
	assert_json "$LAB/row" '.thrashing and .pattern == "interleaved" and .streams == 32'
	assert_fetched_is_right
	assert_wasted_is_right
}

test_readahead_still_in_the_cache_is_unconsumed_and_not_wasted() {
	lab_disk fast 64
	lab_file "$MNT/a" 16
	agent_start report --json --duration 600
	workload --bytes 1M --hold "$MNT/a" >"$LAB/truth" &
	wait_until test -s "$LAB/truth"
	agent_stop
	assert_json "$AGENT_OUT" '.files[0] | .wasted_bytes == 0 and .used_bytes == 1048576 and
		.unconsumed_bytes == $cached - 1048576' --argjson cached "$(lab_cached_bytes "$MNT/a")"
}

test_writes_are_not_counted_as_fetched() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	agent_start report --json --duration 600
	perl -e 'open(F, "+<", shift) or die; sysread(F, $b, 4096); sysseek(F, 0, 2); syswrite(F, $b) for 1 .. 999' "$MNT/a"
	agent_stop
	assert_json "$AGENT_OUT" '.files[0].fetched_bytes <= 16384'
}

test_a_short_process_is_named_in_full_after_it_and_its_file_are_gone() {
	local name=$'odd\033[2J\n name'
	lab_disk fast 64
	mkdir -p "$MNT/x/y"
	lab_file "$MNT/x/y/$name" 1
	lab_cgroup short.scope
	agent_start report --json --duration 600
	lab_in_cgroup "$CGROUP" workload "$MNT/x/y/$name" >"$LAB/truth"
	rm -r "$MNT/x"
	agent_stop
	assert_json "$AGENT_OUT" '.files[0] | [.path, .pid, .comm, .cgroup, .bdi] == [$path, $pid, "workload", $cgroup, $bdi]' \
		--arg path "$MNT/x/y/$name" --argjson pid "$(json "$LAB/truth" .pid)" --arg cgroup "$CGROUP" \
		--arg bdi "$(basename "$(realpath "$BDI")")"
}

test_pid_and_cgroup_narrow_what_is_seen() {
	local chosen
	lab_disk fast 64
	for name in a b c; do lab_file "$MNT/$name" 1; done
	lab_cgroup parent/child
	workload --wait-for "$LAB/go" "$MNT/a" >/dev/null &
	chosen=$!
	agent_start report --json --duration 600 --pid "$chosen" --cgroup "${CGROUP%/child}"
	touch "$LAB/go"
	wait "$chosen"
	lab_in_cgroup "$CGROUP" workload "$MNT/b" >/dev/null
	workload "$MNT/c" >/dev/null
	agent_stop
	assert_json "$AGENT_OUT" '[.files[].path[-1:]] | sort == ["a", "b"]'
}

# traced WORKLOAD_OPTION...: leaves the windows as one array in $LAB/windows.
traced() {
	lab_evict "$MNT/a"
	agent_start trace --json
	workload "$@" "$MNT/a" >/dev/null
	agent_stop
	jq -s . "$AGENT_OUT" >"$LAB/windows"
}

test_a_streams_windows_tile_the_file_and_each_marker_starts_the_next() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	traced
	assert_json "$LAB/windows" '.[0] | .window_case == "sequential-first" and .start_bytes == 0 and (.async | not)'
	assert_json "$LAB/windows" '[.[].size_bytes] | add == 4194304'
	assert_json "$LAB/windows" '. as $w | range(1; length) | [$w[. - 1], $w[.]] as [$a, $b] |
		$b.async and $b.window_case == "sequential-next" and $b.access_bytes == $a.marker_bytes and
		$b.start_bytes == $a.start_bytes + $a.size_bytes'
}

test_each_case_of_window_is_named() {
	local cases='[.[].window_case] | unique'
	lab_disk fast 64
	lab_file "$MNT/a" 16
	traced --pages 900,100,2000
	assert_json "$LAB/windows" "$cases == [\"random\"]"
	traced --pages 900,100,2000 --method mmap
	assert_json "$LAB/windows" "($cases == [\"read-around\"]) and .[0].start_bytes == 884 * 4096"
	traced --advise random --bytes 64K
	assert_json "$LAB/windows" "$cases == [\"forced\"]"
	traced --advise willneed --bytes 4K
	assert_json "$LAB/windows" "$cases == [\"forced\"]"
	traced --streams 2 --size 16K --bytes 2M
	assert_json "$LAB/windows" '[.[] | select(.async and .window_case == "interleaved") | .stream] | unique == [1, 2]'
}

program_runs() { cat "/proc/$AGENT_PID"/fdinfo/* 2>/dev/null | awk '$1 == "run_cnt:" { n += $2 } END { print n + 0 }'; }

test_cached_reads_run_no_bpf_program() {
	local before
	lab_disk fast 64
	lab_file "$MNT/a" 4
	lab_set /proc/sys/kernel/bpf_stats_enabled 1
	agent_start run
	workload "$MNT/a" >/dev/null
	assert_gt "$(program_runs)" 0 "program runs for cold reads"
	# The hooks also run, briefly, for the rest of the machine's misses; so take the best of a few.
	is_free() {
		before=$(program_runs)
		workload --loop cached --bytes 400M "$MNT/a" >/dev/null
		(($(program_runs) - before < 102400 / 20))
	}
	wait_until is_free
}
