#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# One agent under a light mixed load for SOAK_MINUTES. One disk has readers that never change, and
# the other a round of programs that come and go. It fails if memory, descriptors or workers grow, if
# a setting on the first disk keeps changing, or if anything is left at the end. See `make soak`.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/../lab/lab.sh"
# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

readonly SOAK_SECONDS=$((${SOAK_MINUTES:-30} * 60)) ROUND_SECONDS=6 FILES=20000 WALKS=1024
# The heap's layout alone moves RSS by less than this.
readonly RSS_SLACK_KIB=1024
# The action log fills and is halved again, which moves the heap by about 64 KiB. The processes that
# have waited, and their files, add about 10 KiB a minute for the hours that their table takes to fill.
readonly HEAP_SLACK_KIB=$((64 + 12 * SOAK_SECONDS / 3 / 60))
# A failed step up and a failed step down are each tried again, ever more rarely: two changes a time.
readonly LATE_CHANGES_MAX=8
readonly RESULTS=$BUILD/soak
readonly SAMPLES=$RESULTS/samples.tsv

set_up() {
	local walk
	lab_disk hdd 512
	STEADY_MNT=$MNT STEADY_DEV=$DEV STEADY_BDI=$BDI
	lab_file "$MNT/stream" 256
	lab_file "$MNT/table" 128
	crowd_disk cloud "$FILES"
	lab_file "$MNT/a" 128
	lab_memory 16 mapper
	lab_cgroup storm
	HEAP_FILE=$LAB/heap LD_PRELOAD=$BUILD/lab/heap.so agent_start run --device "$STEADY_DEV" --device "$DEV" \
		--metrics 127.0.0.1:0 --set write_behind=append
	# A table that is still filling would look like a leak.
	crowd files "$CROWD" "$FILES" 10000
	for ((walk = 0; walk < WALKS; walk++)); do crowd files "$CROWD" 32 10000; done
	workload --size 64K --loop evict "$STEADY_MNT/stream" >/dev/null &
	STREAM=$!
	workload --pattern random --method direct --loop cached "$STEADY_MNT/table" >/dev/null &
	NEIGHBOUR=$!
}

one_round() {
	case $(($1 % 5)) in
	0) workload --evict --pattern reverse --rate 2M --seconds 2 "$MNT/a" ;;
	1) workload --evict --size 64K --bytes 48M "$MNT/a" ;;
	2) lab_limited workload --evict --pattern random --method mmap --rate 400K --seconds 3 "$MNT/a" ;;
	3) workload --evict --pattern strided --stride 64K --rate 1M --seconds 2 "$MNT/a" ;;
	4) dd if=/dev/zero of="$MNT/log" bs=64K count=384 status=none && kill -HUP "$AGENT_PID" ;;
	esac >/dev/null
	# So that the table of plots for `top` is full within the first third.
	workload --evict --size 64K --length 6M --streams 6 --own-descriptors "$MNT/a" >/dev/null
	crowd files "$CROWD" 500 2000
	crowd processes "$CROWD" 40 200 "$CGROUP_DIR" 20
}

sample() {
	local descriptors=("/proc/$AGENT_PID"/fd/*) heap_kib
	agent status --json >"$LAB/status"
	heap_kib=$(<"$LAB/heap")
	metrics_page >/dev/null
	printf '%s\t%s\t%s\t%s\t%s\t%s\t%s\n' "$SECONDS" "$(agent_kib VmRSS)" "${#descriptors[@]}" \
		"$(agent_workers | wc -w)" "$(json "$LAB/status" .changes)" "$(wc -l <"$AGENT_LOG")" "$heap_kib" >>"$SAMPLES"
}

# third NUMBER COLUMN: its values in that third of the samples, rising.
third() {
	local count=$(($(wc -l <"$SAMPLES") - 1))
	sed -n "$((2 + count * ($1 - 1) / 3)),$((1 + count * $1 / 3))p" "$SAMPLES" | cut -f "$2" | sort -n
}
highest() { third "$@" | tail -n 1; }
lowest() { third "$@" | sed -n 1p; }

# The most changes of any one setting on the steady disk in the second half.
late_changes() {
	tail -n "+$(($(lowest 2 6) / 2 + $(highest 2 6) / 2 + 1))" "$AGENT_LOG" |
		awk -F ': ' -v disk="${STEADY_DEV#/dev/}" -v mount="$STEADY_MNT" '
			$3 ~ / -> / && ($2 ~ " of " disk "$" || index($2, mount)) && ++count[$2] > most { most = count[$2] }
			END { print most + 0 }'
}

judge() {
	local late
	late=$(late_changes)
	echo "RSS by thirds, at most: $(highest 1 2), $(highest 2 2), $(highest 3 2) KiB"
	echo "heap in use by thirds, at most: $(highest 1 7), $(highest 2 7), $(highest 3 7) KiB"
	echo "descriptors by thirds: $(lowest 1 3)-$(highest 1 3), $(lowest 2 3)-$(highest 2 3), $(lowest 3 3)-$(highest 3 3)"
	echo "changes: $(highest 3 5) in all; at most $late of one steady setting in the second half"
	refute lab_gone "$NEIGHBOUR"
	assert_grep "window of $STEADY_MNT/stream: .* -> " "$AGENT_LOG"
	assert_le "$(highest 3 2)" $(($(highest 2 2) + RSS_SLACK_KIB)) "RSS in the last third, in KiB"
	assert_le "$(highest 3 7)" $(($(highest 2 7) + HEAP_SLACK_KIB)) "the heap in the last third, in KiB"
	assert_memory_is_bounded
	assert_le "$(lowest 3 3)" "$(highest 1 3)" "the fewest descriptors in the last third"
	assert_le "$(lowest 3 4)" "$(highest 1 4)" "the fewest workers in the last third"
	assert_le "$late" "$LATE_CHANGES_MAX" "late changes of one setting under a steady load"
	agent_stop TERM
	assert file_is "$STEADY_BDI/read_ahead_kb" 128
	assert file_is "$BDI/read_ahead_kb" 128
	kill -STOP "$STREAM"
	assert_window "$STREAM" "$(descriptor_of "$STREAM" "$STEADY_MNT/stream")" 128
	refute test -e "$STATE_DIR"
}

mkdir -p "$RESULTS"
printf 'seconds\trss_kib\tdescriptors\tworkers\tchanges\tlog_lines\theap_kib\n' >"$SAMPLES"
set_up
lab_defer "cp $AGENT_LOG $RESULTS/agent.log"
echo "Soaking for $SOAK_SECONDS s; the samples, and at the end the agent's log, are in $RESULTS"
SECONDS=0
for ((round = 0; SECONDS < SOAK_SECONDS; round++)); do
	sleep "$ROUND_SECONDS" &
	pause=$!
	one_round "$round"
	wait "$pause"
	sample
done
judge
echo "passed"
