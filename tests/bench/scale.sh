#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Runs the agent beside crowds of files, streams, processes and cgroups, at a tenth of the full size
# and then at all of it, and prints a Markdown table. It fails if memory passes its bound, if the cost
# of an event does not stay flat, or if a busy reader that comes last is not tuned. See `make scale`.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/../lab/lab.sh"
# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

readonly FILES=100000 STREAMS=10000 PROCESSES=10000 CGROUPS=1000
# The same at both sizes, so that what the agent does by the clock weighs the same on each event.
readonly FILES_PER_S=10000 STREAM_READS_PER_S=16000 PROCESSES_PER_S=2000 STREAM_SECONDS=4
# Ten times the size may cost this much more for each event: larger tables miss the CPU's caches.
readonly FLAT_FACTOR=2
declare -A cost_us
missed=()

# The agent's own time, and that of its BPF programs wherever they ran.
cpu_ns() {
	{ cat "/proc/$AGENT_PID/schedstat" "/proc/$AGENT_PID"/fdinfo/* 2>/dev/null || true; } |
		awk 'NR == 1 { ns = $1 } $1 == "run_time_ns:" { ns += $2 } END { printf "%.0f\n", ns }'
}

windows() { agent status --json | jq '[.devices[].windows] | add'; }

# measure KEY COMMAND...: the answers to `status` are outside the time taken.
measure() {
	local count ns
	count=$(windows) ns=$(cpu_ns)
	"${@:2}"
	ns=$(($(cpu_ns) - ns)) count=$(($(windows) - count))
	cost_us[$1]=$(awk "BEGIN { printf \"%.1f\", $ns / $count / 1000 }")
}

busy_file_is_tuned() {
	status_is '.files[0] | .path == $p and .max_window_bytes > 131072' --arg p "$MNT/busy"
}

# at_size DIVISOR: prints its row.
at_size() {
	local streams busy tuned start_s rss_kib
	lab_cgroup
	echo 32 >"$BDI/read_ahead_kb"
	agent_start run --metrics 127.0.0.1:0
	measure "files $1" crowd files "$CROWD" $((FILES / $1)) "$FILES_PER_S"
	measure "processes $1" crowd processes "$CROWD" $((PROCESSES / $1)) "$PROCESSES_PER_S" "$CGROUP_DIR" $((CGROUPS / $1))
	crowd streams "$CROWD" $((STREAMS / $1)) "$STREAM_READS_PER_S" >"$LAB/begun$1" &
	streams=$!
	wait_until 60 test -s "$LAB/begun$1"
	measure "streams $1" sleep "$STREAM_SECONDS"
	workload --size 64K --loop evict "$MNT/busy" >/dev/null &
	busy=$! start_s=$SECONDS
	lab_poll 30 busy_file_is_tuned && tuned="after $((SECONDS - start_s)) s" || tuned=no
	metrics_page >/dev/null
	rss_kib=$(agent_kib VmHWM)
	echo "| $((FILES / $1)) | $((STREAMS / $1)) | $((PROCESSES / $1)) in $((CGROUPS / $1))" \
		"| ${cost_us[files $1]}, ${cost_us[streams $1]}, ${cost_us[processes $1]} | $((rss_kib / 1024))" \
		"| $(json "$LAB/status" .lost_events) | $(json "$LAB/status" .forgotten_files) | $tuned |"
	((rss_kib < RSS_BOUND_KIB)) || missed+=("the peak RSS is over 64 MiB")
	[[ $tuned != no ]] || missed+=("the busiest file was not tuned")
	kill "$busy" "$streams"
	agent_stop TERM
	assert file_is "$BDI/read_ahead_kb" 32
}

crowd_disk cloud "$FILES"
lab_file "$MNT/busy" 256
lab_set /proc/sys/kernel/bpf_stats_enabled 1
echo "| files | streams | processes, cgroups | µs an event: files, streams, processes | peak RSS (MiB) | lost events | files forgotten | busy file tuned |"
echo "|---|---|---|---|---|---|---|---|"
at_size 10
at_size 1
for kind in files streams processes; do
	lab_compare "${cost_us[$kind 1]}" "${cost_us[$kind 10]}" "a <= $FLAT_FACTOR * b" ||
		missed+=("an event of $kind costs over $FLAT_FACTOR times as much at full size")
done
((${#missed[@]} == 0)) || fail "$(printf '%s\n' "${missed[@]}")"
