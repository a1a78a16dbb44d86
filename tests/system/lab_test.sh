# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The lab is the witness in every other test, so it is checked against the kernel's own counts.

test_every_method_brings_in_exactly_the_pages_it_counts() {
	local method
	lab_disk fast 64
	lab_file "$MNT/a" 8
	echo 0 >"$BDI/read_ahead_kb"
	for method in read pread readv mmap sendfile splice uring; do
		workload --evict --method "$method" --pattern strided --size 5000 --stride 100000 \
			"$MNT/a" >"$LAB/truth"
		assert_json "$LAB/truth" '.requests == 84 and .total_bytes == 84 * 5000'
		assert_eq "$(lab_cached_bytes "$MNT/a")" "$(json "$LAB/truth" .distinct_bytes)" "$method"
	done
}

test_every_pattern_brings_in_exactly_the_pages_it_counts() {
	local options
	lab_disk fast 64
	lab_file "$MNT/a" 8
	echo 0 >"$BDI/read_ahead_kb"
	while read -ra options; do
		workload --evict "${options[@]}" "$MNT/a" >"$LAB/truth"
		assert_eq "$(lab_cached_bytes "$MNT/a")" "$(json "$LAB/truth" .distinct_bytes)" \
			"${options[*]}"
	done <<-END
		--pattern random --bytes 1M
		--pattern random --record 40K --bytes 1M --seed 7
		--pattern reverse --size 6000 --stride 64K --streams 3
		--streams 7 --own-descriptors --offset 1M --length 2M
		--pages 1,1001,2,1002,2
	END
}

test_direct_reads_reach_the_device_and_not_the_cache() {
	local before
	lab_disk fast 64
	lab_file "$MNT/a" 8
	before=$(lab_read_bytes)
	workload --method direct --size 64K "$MNT/a" >/dev/null
	assert_within $(($(lab_read_bytes) - before)) $((8 << 20)) 2
	assert_eq "$(lab_cached_bytes "$MNT/a")" 0
}

test_a_looping_reader_goes_back_to_the_device() {
	local before options
	lab_disk fast 64
	lab_file "$MNT/a" 4
	for options in 'evict' 'reopen' 'evict --method mmap --close'; do
		before=$(lab_read_bytes)
		# shellcheck disable=SC2086
		workload --evict --bytes 12M --loop $options "$MNT/a" >"$LAB/truth"
		assert_json "$LAB/truth" '.distinct_bytes * 3 == .total_bytes'
		assert_within $(($(lab_read_bytes) - before)) $((12 << 20)) 10 "$options"
	done
}

test_a_reader_keeps_to_its_rate_and_holds_its_file_after_the_last_phase() {
	local reader
	lab_disk fast 64
	lab_file "$MNT/a" 4
	workload --hold --progress "$LAB/progress" --rate 4M --bytes 1M "$MNT/a" \
		--then --pattern reverse --bytes 2M >"$LAB/truth" &
	reader=$!
	wait_until test -s "$LAB/truth"
	assert_json "$LAB/truth" '.phases[0].seconds > 0.24 and .distinct_bytes == 3 * 1048576'
	assert_grep " $((3 << 20)) [0-9.]+ 1$" "$LAB/progress"
	assert_contains "$(readlink "/proc/$reader"/fd/*)" "$MNT/a"
	kill "$reader"
	wait "$reader"
}

test_a_disk_is_no_faster_than_its_profile() {
	lab_device hdd 64
	workload --method direct --pattern random --bytes 100K "$DEV" >"$LAB/truth"
	assert_ge "$(json "$LAB/truth" .seconds)" 0.19 "the time for 25 seeks of 8 ms"
}

test_a_disk_fails_only_the_chosen_writes() {
	lab_disk fast 64
	lab_control fail POISON
	dd of="$MNT/good" conv=fsync status=none <<<harmless
	assert_status 1 dd of="$MNT/bad" conv=fsync <<<'some POISON'
	assert_contains "$OUTPUT" 'Input/output error'
	lab_control heal
	dd of="$MNT/bad" conv=fsync status=none <<<'some POISON'
}

test_a_memory_limit_binds_and_the_reader_is_in_its_cgroup() {
	lab_disk fast 128
	lab_file "$MNT/a" 48
	lab_memory 16 a/b
	lab_limited workload --size 64K "$MNT/a" >/dev/null
	assert_le "$(lab_cached_bytes "$MNT/a")" $((16 << 20))
	assert_contains "$(lab_limited cat /proc/self/cgroup)" "0::$CGROUP"
	assert_contains "$(lab_in_cgroup "$CGROUP" cat /proc/self/cgroup)" "0::$CGROUP"
}
