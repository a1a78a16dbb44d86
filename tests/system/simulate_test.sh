# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# `simulate` predicts counts that the block layer can confirm. tests/bench/simulate.sh has the speeds.

# cold_read KB WORKLOAD_OPTION...: sets READ_BYTES to what the disk delivered.
cold_read() {
	local before
	echo "$1" >"$BDI/read_ahead_kb"
	lab_evict "$MNT/a"
	before=$(lab_read_bytes)
	lab_limited workload "${@:2}" "$MNT/a" >/dev/null
	READ_BYTES=$(($(lab_read_bytes) - before))
}

# simulate_from KB RECORD_OPTION WORKLOAD_OPTION...: the result is in $LAB/simulation.
simulate_from() {
	echo "$1" >"$BDI/read_ahead_kb"
	agent_start record -o "$LAB/r" ${2:+"$2"}
	cold_read "$1" "${@:3}"
	agent_stop
	agent simulate --input "$LAB/r" --json >"$LAB/simulation"
}

predicted() { json "$LAB/simulation" ".devices[0].rows[] | select(.read_ahead_kb == $1) | .$2"; }
recommended() { json "$LAB/simulation" '.devices[0].recommended_read_ahead_kb'; }

# prepare FILE_MIB MEMORY_MIB [PROFILE]
prepare() {
	lab_disk "${3:-fast}" $(($1 + 64))
	lab_file "$MNT/a" "$1"
	lab_memory "$2"
}

test_a_sequential_reader_is_advised_a_large_window() {
	local method
	prepare 64 256 cloud
	for method in read mmap; do
		simulate_from 128 "" --method $method --size 64K
		assert_within "$(predicted 128 read_bytes)" "$READ_BYTES" 2 "bytes read by $method"
		assert_within "$(predicted 128 ios)" 512 5 "I/Os"
		assert_ge "$(recommended)" 2048 "the recommendation"
	done
}

test_random_faults_recorded_at_one_setting_predict_another() {
	local reader=(--pattern random --method mmap --bytes 400K)
	prepare 256 32 cloud
	simulate_from 2048 "" "${reader[@]}"
	assert_within "$(predicted 2048 read_bytes)" "$READ_BYTES" 20 "bytes read at 2 MiB"
	assert_le "$(recommended)" 32 "the recommendation"
	cold_read 64 "${reader[@]}"
	assert_within "$(predicted 64 read_bytes)" "$READ_BYTES" 20 "bytes read at 64 KiB"
}

test_thrashing_streams_are_advised_a_window_that_fits_the_limit() {
	local reader=(--streams 32 --own-descriptors --size 64K)
	prepare 128 32 cloud
	simulate_from 2048 "" "${reader[@]}"
	assert_gt "$READ_BYTES" $((192 << 20)) "bytes read while thrashing"
	assert_json "$LAB/simulation" '.memory_source == "evictions"'
	assert_within "$(json "$LAB/simulation" .memory_bytes)" $((32 << 20)) 40 "the cache size"
	assert_ge "$(recommended)" 128 "the recommendation"
	cold_read "$(recommended)" "${reader[@]}"
	assert_lt "$READ_BYTES" $((192 << 20)) "bytes read as recommended"
}

test_many_streams_of_large_reads_are_as_fast_with_a_small_limit() {
	local ios
	prepare 240 512 cloud
	ios=$(lab_read_ios)
	simulate_from 32 "" --streams 60 --own-descriptors --size 64K
	assert_within "$(predicted 32 ios)" $(($(lab_read_ios) - ios)) 10 "I/Os"
	assert_lt "$(predicted 32 time_ns)" $((2 * $(predicted 1024 time_ns))) "the time at 32 KiB"
}

# Short strides fall inside one another's windows, which only the accesses can tell from a stream.
test_recorded_accesses_show_the_waste_inside_windows() {
	prepare 16 256
	simulate_from 128 --accesses --pages "$(seq -s , 0 15),$(seq -s , 16 2 1999)"
	assert_json "$LAB/simulation" '.accesses'
	assert_within "$(predicted 128 'read_bytes - .unconsumed_bytes')" $((1008 * 4096)) 1 "bytes used"
}

test_bad_options_and_empty_input_are_refused_by_name() {
	assert_status 2 agent simulate
	assert_contains "$OUTPUT" "--input FILE"
	assert_status 2 agent simulate --input "$LAB/none" --algorithm lru
	assert_contains "$OUTPUT" "'lru'"
	assert_status 2 agent simulate --input "$LAB/none" --memory 64
	assert_contains "$OUTPUT" "no unit"
	assert_status 1 agent simulate --input <(:)
	assert_contains "$OUTPUT" "empty"
}

test_pages_that_are_paged_out_on_request_show_no_shortage_of_memory() {
	lab_disk fast 128
	lab_file "$MNT/a" 64
	agent_start record -o "$LAB/r"
	workload --size 64K "$MNT/a" >/dev/null
	lab_page_out "$MNT/a"
	agent_stop
	assert_lt "$(lab_cached_bytes "$MNT/a")" $((16 << 20)) "what is still cached"
	agent simulate --input "$LAB/r" --json >"$LAB/simulation"
	assert_json "$LAB/simulation" '.memory_source == "machine"'
}
