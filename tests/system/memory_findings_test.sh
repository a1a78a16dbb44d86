# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The findings about refaults, under real memory limits on cgroup v1 or v2.

. "$ROOT/tests/lab/findings.sh"

# in_child NAME COMMAND...: runs it in a cgroup below MEMCG, which has no limit of its own.
in_child() {
	mkdir -p "$MEMCG/$1"
	# shellcheck disable=SC2016 # the inner shell expands them
	sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$MEMCG/$1" "${@:2}"
}

# The kernel counts refaults by shadow entries, which it drops from a cgroup that looks empty. Under
# MGLRU a new cgroup looks so for up to 2 s, unless a read of memory.stat flushes its statistics.
count_refaults() {
	while read -r _ <"$MEMCG/memory.stat"; do sleep 0.02; done &
}

refaulted_bytes() {
	awk -v page="$(getconf PAGESIZE)" '/^(total_)?workingset_refault_file / { pages = $2 }
		END { print pages * page }' "$MEMCG/memory.stat"
}

test_a_mapping_that_exceeds_an_ancestors_limit_is_blamed_on_it_also_in_a_recording() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	lab_memory 20
	count_refaults
	agent_start record -o "$LAB/a.rec"
	# The scan makes every later miss a refault. Read-around cannot be relied on to overfill the
	# limit, since Linux 7.2 stops it after about 100 random misses.
	in_child db workload --method mmap "$MNT/a" --then --pattern random --method mmap --bytes 10M >/dev/null
	agent_stop
	AGENT_OUT=$LAB/report
	agent report --json --input "$LAB/a.rec" >"$AGENT_OUT"
	assert_says kind memory-limit
	assert_cause workload memory-limit
	assert_json "$AGENT_OUT" '.findings[0].summary | contains("the 20 MiB limit") and endswith($name)' \
		--arg name "/${MEMCG##*/}"
	assert_within "$(json "$AGENT_OUT" '.refaults[0].working_set_bytes')" $((64 << 20)) 20
	# Without the limit it would have waited only for its first read of each part.
	assert_json "$AGENT_OUT" '.findings[0].cost_ns / .processes[0].wait_ns | . > 0.5 and . < 1'
	assert_gt "$(refaulted_bytes)" $((5 << 20)) "what the kernel counted as refaults"
}

# refaults_match_the_kernels READS HINTS: after a scan, that many scattered reads, each followed by
# that many hints for its page.
refaults_match_the_kernels() {
	# On a guest's one CPU the disk's server would preempt the reader, which then never waits.
	local priority=(${VM_GUEST:+chrt --fifo 1})
	lab_disk fast 128
	lab_file "$MNT/a" 64
	lab_memory 32
	count_refaults
	observe lab_limited "${priority[@]}" /usr/bin/python3 -S -c 'if True:
		import os, sys
		file = os.open(sys.argv[1], os.O_RDONLY)
		while os.read(file, 65536): pass
		os.posix_fadvise(file, 0, 0, os.POSIX_FADV_RANDOM)
		for count in range(int(sys.argv[2])):
			byte = count * 7919 % 16384 * 4096
			os.pread(file, 1, byte)
			for _ in range(int(sys.argv[3])): os.posix_fadvise(file, byte, 4096, os.POSIX_FADV_WILLNEED)' "$MNT/a" "$@"
	assert_within "$(json "$AGENT_OUT" '.refaults[0].bytes')" "$(refaulted_bytes)" 35 "the refaulted bytes"
}

test_refaulted_bytes_include_misses_too_fast_to_be_sent() {
	# The last tick's misses are followed by no event, so the run must be many ticks long.
	refaults_match_the_kernels $((32000 / ${LAB_SLOWDOWN:-1})) 0
}

test_refaulted_bytes_leave_out_hints_for_cached_pages() { refaults_match_the_kernels 2000 3; }

test_a_limit_is_not_blamed_for_a_scan_or_for_first_reads() {
	lab_disk cloud 256
	lab_file "$MNT/scan" 96
	lab_file "$MNT/index" 64
	lab_memory 20
	observe lab_limited workload --size 1M "$MNT/scan" --then --pattern random --method pread \
		--bytes 2400K "$MNT/index"
	assert_lt "$(lab_cached_bytes "$MNT/scan")" $((20 << 20)) "what the limit left of the scan"
	assert_json "$AGENT_OUT" '[.findings[].kind] - ["small-window"] == ["scattered-reads"]'
	assert_json "$AGENT_OUT" '.refaults == []'
}

scan_between_lookups() {
	in_child backup dd if="$MNT/dump" of=/dev/null bs=1M status=none
	in_child db workload --pattern random --method pread --bytes 3M "$MNT/hot"
}

test_a_scan_that_pushes_out_a_neighbours_pages_is_named_with_its_victim() {
	lab_disk cloud 256
	lab_file "$MNT/hot" 8
	lab_file "$MNT/dump" 160
	lab_memory 32
	in_child db cat "$MNT/hot" >/dev/null
	count_refaults
	observe scan_between_lookups
	assert_gt "$(refaulted_bytes)" $((1 << 20)) "what the kernel counted as refaults"
	assert_json "$AGENT_OUT" '[.findings[].kind] - ["small-window"] == ["cache-eviction"]'
	assert_json "$AGENT_OUT" '.findings[] | select(.kind == "cache-eviction") |
		(.summary | test("scan by dd .* workload \\(pid \($pid)\\)")) and
		(.evidence | contains("/dump") and contains("/hot")) and (.advice | contains("MemoryHigh="))' \
		--arg pid "$(json "$LAB/truth" .pid)"
	assert_cause workload cache-eviction
}

scan_in_pieces_between_lookups() {
	in_child backup find "$MNT" -name 'piece*' -exec cat {} \; >/dev/null
	in_child db workload --pattern random --method pread --bytes 3M "$MNT/hot"
}

test_a_scan_made_of_many_short_processes_is_named_too() {
	lab_disk cloud 256
	lab_file "$MNT/hot" 8
	lab_fast sh -c "head -c 120M /dev/zero | split -b 4M - $MNT/piece && sync -f $MNT"
	lab_evict "$MNT"/piece*
	lab_memory 32
	in_child db cat "$MNT/hot" >/dev/null
	observe scan_in_pieces_between_lookups
	assert_cause workload cache-eviction
	assert_json "$AGENT_OUT" '.refaults[0].scanner_comm == "cat"'
	assert_within "$(json "$AGENT_OUT" '.refaults[0].scanned_bytes')" $((120 << 20)) 10
}
