# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: late
# What report shows of write streams, against the kernel's own counts.

. tests/lab/writes.sh

# assert_stream PATH FILTER [JQ_OPTION...]
assert_stream() {
	assert_json "$AGENT_OUT" "[.writers[] | select(.path == \$path)] | length == 1 and (.[0] | $2)" \
		--arg path "$1" "${@:3}"
}

counts_are_exact_on() {
	local name
	require "mkfs.$1"
	dirty_disk fast "$ROOMY_MIB" "$1"
	agent_start report --json --duration 100
	# Folios of many sizes, of which the first are clean again.
	open_writer "$MNT/mixed" open=create write=3M fsync block=4K write=100K block=24K write=3M \
		block=2M write=9M block=700K write=5000001
	writer "$MNT/random" open=create block=8K scatter=8M
	writer "$MNT/synchronous" open=create,dsync block=1M write=8M
	agent_stop
	for name in mixed random; do
		assert_stream "$MNT/$name" '.dirty_bytes == $dirty and .in_flight_bytes == 0' \
			--argjson dirty "$(dirty "$MNT/$name")"
	done
	assert_stream "$MNT/mixed" '.sequential and (.closed | not) and .pid == $pid and .comm == "writer"
		and (.written_bytes - $size | fabs) < 65536 and .flushed_bytes == 0' \
		--argjson pid "$WRITER" --argjson size "$(stat -c %s "$MNT/mixed")"
	assert_stream "$MNT/random" '(.sequential | not) and .closed and .written_bytes == 8388608'
	# One block at a time, but a sample can see a page both as dirty and under writeback.
	assert_stream "$MNT/synchronous" '.written_bytes == 8388608 and .peak_dirty_bytes <= 2 * 1048576'
	assert_json "$AGENT_OUT" '.writers[0].bdi as $bdi | any(.devices[]; .bdi == $bdi)'
}

test_dirty_bytes_are_exact_on_ext4() { counts_are_exact_on ext4; }
test_dirty_bytes_are_exact_on_xfs() { counts_are_exact_on xfs; }
test_dirty_bytes_are_exact_on_btrfs() { counts_are_exact_on btrfs; }

test_a_closed_clean_file_that_is_appended_to_again_is_counted() {
	dirty_disk fast 128
	agent_start report --json --duration 100
	writer "$MNT/log" open=create,append write=100K fsync
	sleep 2
	open_writer "$MNT/log" open=append write=800K
	agent_stop
	assert_json "$AGENT_OUT" '[.writers[] | select(.path == $path).written_bytes] | add >= 900 * 1024' --arg path "$MNT/log"
}

test_bytes_in_flight_are_exact() {
	dirty_disk fast 128
	writer "$MNT/warm" open=create write=1M fsync
	agent_start report --json --duration 100
	writer "$MNT/a" open=create write=12M
	lab_control hang
	# FADV_DONTNEED starts writeback of its range, and does not wait for it.
	dd if="$MNT/a" of=/dev/null iflag=nocache bs=4M count=1 status=none
	agent_stop
	writer "$MNT/a" open=read state >"$LAB/truth"
	assert_json "$LAB/truth" '.writeback_bytes > 0 and .dirty_bytes > 0'
	assert_stream "$MNT/a" '.in_flight_bytes == $truth[0].writeback_bytes and
		.dirty_bytes == $truth[0].dirty_bytes' --slurpfile truth "$LAB/truth"
}

test_the_rate_is_what_the_writer_achieves() {
	local before start_us rate
	lab_disk fast 256
	agent_start report --json --duration 100
	writer "$MNT/a" open=create rate=8M write=200M &
	sleep 1.5
	before=$(stat -c %s "$MNT/a") start_us=${EPOCHREALTIME/[.,]/}
	sleep 1
	rate=$((($(stat -c %s "$MNT/a") - before) * 1000000 / (${EPOCHREALTIME/[.,]/} - start_us)))
	agent_stop
	assert_within "$(json "$AGENT_OUT" '.writers[0].bytes_per_s')" "$rate" 25 "the rate"
}

test_a_recording_gives_the_streams_and_decisions_without_the_recorders_own() {
	dirty_disk fast 128
	agent_start record -o "$MNT/recording"
	writer "$MNT/a" open=create write=24M
	agent_stop
	AGENT_OUT=$LAB/report
	agent report --json --input "$MNT/recording" >"$AGENT_OUT"
	assert_json "$AGENT_OUT" '.writers | length == 1'
	assert_stream "$MNT/a" '.closed and .dirty_bytes == 25165824 and .peak_dirty_bytes == 25165824'
	assert_status 0 agent run --dry-run --input "$MNT/recording" --set write_behind=append
	assert_contains "$OUTPUT" "dry run: write_behind of $MNT/a: off -> append"
}

# metric_agrees SERIES PATH: it is what status says has been written behind that stream.
metric_agrees() {
	local bytes
	curl --silent --noproxy '*' "$(sed -n 's/.*metrics at //p' "$AGENT_LOG")" >"$LAB/page"
	bytes=$(grep -F "pagepilot_$1 " "$LAB/page") &&
		writer_is "$2" ".flushed_bytes > 0 and .flushed_bytes == ${bytes##* }"
}

test_the_metrics_count_what_was_written_behind() {
	local labels
	require curl
	dirty_disk fast 128
	labels="bdi=\"$(<"${BDI%/bdi}/dev")\",device=\"${DEV#/dev/}\""
	lab_cgroup
	write_behind_start append --metrics 127.0.0.1:0
	agent_wait_log 'metrics at'
	lab_in_cgroup "$CGROUP" writer "$MNT/a" open=create write=12M
	wait_until metric_agrees "cgroup_write_behind_bytes_total{cgroup=\"$CGROUP\"}" "$MNT/a"
	wait_until metric_agrees "device_write_behind_bytes_total{$labels}" "$MNT/a"
}
