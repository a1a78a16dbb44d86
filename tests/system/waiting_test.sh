# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Waiting time against a stopwatch, and a device's learned model against its slowdisk profile.
# The bounds are wide, because other tests compete for the CPUs.

# elapsed_ns COMMAND...
elapsed_ns() {
	local start_us=${EPOCHREALTIME/./}
	"$@" >/dev/null
	echo $(((${EPOCHREALTIME/./} - start_us) * 1000))
}

# assert_wait_is_cold_minus_warm PROGRAM ARGUMENT...: runs it twice, first on a fresh mount.
assert_wait_is_cold_minus_warm() {
	local cold_ns warm_ns
	umount "$MNT"
	mount -o noatime "$DEV" "$MNT"
	agent_start report --json --duration 60
	cold_ns=$(elapsed_ns "$@")
	warm_ns=$(elapsed_ns "$@")
	agent_stop
	WAIT_NS=$(json "$AGENT_OUT" "[.processes[] | select(.comm == \"$1\").wait_ns] | add")
	assert_within "$WAIT_NS" $((cold_ns - warm_ns)) 50 "the waiting time of $1"
	assert_within "$(json "$AGENT_OUT" "[.processes[] | select(.comm == \"$1\")][0].time_ns")" "$cold_ns" 30 "the life of $1"
}

# keep_in_flight DEPTH PATTERN SIZE MILLISECONDS
keep_in_flight() {
	fio --name=load --filename="$MNT/a" --direct=1 --ioengine=libaio --iodepth="$1" --rw="$2" \
		--bs="$3" --time_based --runtime="$4ms" --output=/dev/null
}

make_small_files() {
	local i
	for i in {1..150}; do
		mkdir "$MNT/$i"
		echo "$i" >"$MNT/$i/file"
	done
}

test_a_random_reader_waits_for_its_cold_time_less_its_warm_time() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	assert_wait_is_cold_minus_warm workload --pattern random --bytes 3M "$MNT/a"
	assert_within "$(json "$AGENT_OUT" '[.files[].wait_ns] | add')" "$WAIT_NS" 20 "the file's share"
	assert_within "$(json "$AGENT_OUT" '[.cgroups[].wait_ns] | add')" "$WAIT_NS" 20 "the cgroup's share"
}

test_a_tree_walk_waits_for_metadata_too() {
	lab_disk usb 128
	lab_fast make_small_files
	assert_wait_is_cold_minus_warm du "$MNT"
	assert_json "$AGENT_OUT" '.files == []'
	assert_json "$AGENT_OUT" ".walks | length == 1 and .[0].directory == \"$MNT\" and .[0].lookups >= 150"
	assert_json "$AGENT_OUT" '.processes[0].exited and .processes[0].walk_id == .walks[0].id'
}

test_walks_storms_threads_and_load_are_summed_up_from_a_recording() {
	local requests mean='.devices[0] | .mean_load.iops * .active_ns / 1e9 | floor'
	require fio
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	lab_fast make_small_files
	sync -f "$MNT"
	lab_evict "$MNT"/*/file
	agent_start record -o "$LAB/rec"
	requests=$(awk '{print $1 + $5}' "/sys/block/${DEV#/dev/}/stat")
	grep -h . "$MNT"/1??/file >/dev/null
	find "$MNT"/[23]? -name file -exec cat {} \; >/dev/null
	fio --name=x --filename="$MNT/a" --rw=randread --thread --numjobs=8 --number_ios=300 \
		--fadvise_hint=0 --invalidate=0 --output=/dev/null
	requests=$(($(awk '{print $1 + $5}' "/sys/block/${DEV#/dev/}/stat") - requests))
	agent_stop
	agent report --json --input "$LAB/rec" >"$LAB/json"
	assert_json "$LAB/json" '[.walks[] | [.comm, .files]] | sort == [["cat", 20], ["grep", 51]]'
	assert_json "$LAB/json" '.process_groups[] | select(.comm == "cat") | .count == 20'
	# Eight threads wait at once, so their sum is several times the time that the process lost.
	assert_json "$LAB/json" '.processes[] | select(.comm == "fio") |
		.wait_ns > 3 * .stall_ns and .stall_ns > .active_ns / 2 and .stall_ns < .time_ns'
	assert_json "$LAB/json" '[.processes[], .files[], .walks[] | select(.shared | not).bytes_per_s] | add == 0'
	assert_within "$(json "$LAB/json" "$mean")" "$requests" 5 "the requests"
	agent report --input "$LAB/rec" >"$LAB/text"
	assert_grep "% .* 20x cat .* $MNT/$" "$LAB/text"
	assert_grep "grep +51 files .* $MNT/$" "$LAB/text"
	refute_grep '/file$' "$LAB/text"
}

test_a_device_is_measured_alike_live_and_from_a_recording() {
	local recorder report waited='.processes[] | select(.comm == "workload").wait_ns'
	require fio
	lab_disk usb 128
	lab_file "$MNT/a" 64
	agent_start record -o "$LAB/recording"
	recorder=$AGENT_PID
	agent_start report --json --duration 60
	workload --pattern random --bytes 1M "$MNT/a" >/dev/null
	keep_in_flight 32 randread 4k 600
	keep_in_flight 8 read 256k 800
	agent_stop
	AGENT_PID=$recorder agent_stop
	agent report --json --input "$LAB/recording" >"$LAB/replayed"
	for report in "$AGENT_OUT" "$LAB/replayed"; do
		# The loop device and FUSE add their own latency to the profile's.
		assert_json "$report" '.devices[0] | .latency_ns > 250000 and .latency_ns < 2000000'
		assert_json "$report" '.devices[0] | .seek_known and .seek_ns == 0'
		assert_within "$(json "$report" '.devices[0].iops')" 2000 50 IOPS
		assert_within "$(json "$report" '.devices[0].bandwidth_bytes_per_s')" 40000000 50 bandwidth
	done
	assert_within "$(json "$LAB/replayed" "$waited")" "$(json "$AGENT_OUT" "$waited")" 10 "the replayed wait"
	agent simulate --json --input "$LAB/recording" >"$LAB/simulation"
	assert_within "$(json "$LAB/simulation" '.devices[0].cost_model.bytes_per_s')" \
		"$(json "$LAB/replayed" '.devices[0].bandwidth_bytes_per_s')" 1 "the simulated bandwidth"
}

test_status_says_which_figures_the_load_has_not_shown() {
	lab_disk cloud 128
	lab_file "$MNT/a" 16
	agent_start run --dry-run
	workload --pattern random --bytes 1M "$MNT/a" >/dev/null
	agent status >"$LAB/status"
	agent_stop
	assert_grep 'latency: +[0-9.]+ ms' "$LAB/status"
	assert_grep 'bandwidth: +not shown by the load yet' "$LAB/status"
}
