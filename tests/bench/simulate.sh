#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# simulate.sh [WORKLOAD]...: sets what `simulate` predicts beside what the kernel does, as Markdown.
# Each workload is recorded at a poor setting, then run at every simulated one. It fails if a
# recommended value reaches less than 90% of the best. Run it as root after `make all lab`.
set -euo pipefail
# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/../lab/lab.sh"

readonly RUN_SECONDS=${RUN_SECONDS:-3} TARGET_PERCENT=90 FILE_MIB=2048

# Sets the limit, the recorded read_ahead_kb and the reader's options.
choose() {
	case $1 in
	sequential) memory_mib=256 recorded_kb=128 reader=(--size 64K) ;;
	random-mmap) memory_mib=256 recorded_kb=8192 reader=(--pattern random --method mmap) ;;
	thrashing) memory_mib=64 recorded_kb=4096 reader=(--size 64K --streams 100 --own-descriptors) ;;
	streams) memory_mib=1024 recorded_kb=32 reader=(--size 64K --streams 60 --own-descriptors) ;;
	*) fail "no workload '$1': there are sequential, random-mmap, thrashing and streams" ;;
	esac
}

# read_at KB: prints the reader's own counts, and the disk's.
read_at() {
	local ios bytes
	echo "$1" >"$BDI/read_ahead_kb"
	ios=$(lab_read_ios) bytes=$(lab_read_bytes)
	lab_limited workload "${reader[@]}" --seconds "$RUN_SECONDS" "$MNT/data" >"$LAB/reader"
	jq -c ". + {read_ahead_kb: $1, ios: $(($(lab_read_ios) - ios)),
		read_bytes: $(($(lab_read_bytes) - bytes))}" "$LAB/reader"
}

# predict NAME [RECORD_OPTION]: the cache size is left for simulate to find.
predict() {
	lab_evict "$MNT/data"
	agent_start record -o "$LAB/recording" "${@:2}"
	read_at "$recorded_kb" >/dev/null
	agent_stop TERM
	agent simulate --input "$LAB/recording" --json >"$LAB/$1"
}

compare() {
	jq -rn --arg name "$1" --argjson target "$TARGET_PERCENT" --slurpfile measured "$LAB/measured" \
		--slurpfile plain "$LAB/plain" --slurpfile full "$LAB/full" '
		def rounded: if . >= 100 then round elif . >= 10 then . * 10 | round / 10 else . * 100 | round / 100 end;
		def at($kb): first(.[] | select(.read_ahead_kb == $kb));
		def rate: .total_bytes / .seconds / 1e6;
		def figures: [rate, .read_bytes / .ios / 1024, .read_bytes / .total_bytes] | map(rounded);
		def predicted: .total_bytes = .read_bytes - .wasted_bytes - .unconsumed_bytes | .seconds = .time_ns / 1e9;
		def share: .devices[0].recommended_read_ahead_kb as $kb |
			100 * ($measured | at($kb) | rate) / ($measured | map(rate) | max);
		def verdict($how): "\($how): a cache of \(.memory_bytes / 1048576 | round) MiB; recommends " +
			"\(.devices[0].recommended_read_ahead_kb), which reached \(share | floor)% of the best.";
		"### \($name)\n",
		"| read_ahead_kb | MB/s predicted | measured | KiB an I/O predicted | measured | read / used predicted | measured |",
		"|--:|--:|--:|--:|--:|--:|--:|",
		($measured[] | .read_ahead_kb as $kb |
			[($plain[0].devices[0].rows | at($kb) | predicted | figures), figures] |
			"| \([$kb] + (transpose | flatten) | join(" | ")) |"),
		"", ($plain[0] | verdict("Plain recording")), ($full[0] | verdict("With --accesses")), "",
		if any($plain[0], $full[0]; share < $target) then "below \($target)%\n" | halt_error(1) else empty end'
}

(($#)) || set -- sequential random-mmap thrashing streams
lab_disk cloud $((FILE_MIB + 200))
lab_file "$MNT/data" "$FILE_MIB"
status=0
for name; do
	choose "$name"
	lab_memory "$memory_mib"
	predict plain
	predict full --accesses
	for kb in $(json "$LAB/plain" '.devices[0].rows[].read_ahead_kb'); do
		lab_evict "$MNT/data"
		read_at "$kb"
	done >"$LAB/measured"
	compare "$name" || status=1
done
exit "$status"
