#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Sets what `simulate` predicts for each page-cluster beside what the kernel does, as Markdown.
# It changes vm.page-cluster while it runs. Run it as root after `make all lab`.
set -euo pipefail
# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/../lab/lab.sh"
. "$ROOT/tests/lab/swap.sh"

readonly RUN_SECONDS=${RUN_SECONDS:-2}

# Prints the swapper's own counts for its next step.
measure() {
	local taken
	taken=$(wc -l <"$LAB/steps")
	kill -USR1 "$swapper_pid"
	wait_until 60 swapper_has_taken $((taken + 1))
	tail -n 1 "$LAB/steps"
}

lab_swap_begin
lab_device cloud 512
lab_swapon "$DEV"
for pattern in sequential random; do
	steps=()
	for _ in recorded 0 1 2 3 4 5; do steps+=(wait "$pattern=$RUN_SECONDS"); done
	lab_memory 64
	SWAPPER_OUT=$LAB/steps
	lab_limited swapper 192M "${steps[@]}" >"$SWAPPER_OUT" &
	swapper_pid=$!
	wait_until 60 swapper_has_taken 0
	echo 3 >"$PAGE_CLUSTER"
	agent_start record -o "$LAB/recording" --pid "$swapper_pid"
	measure >/dev/null
	agent_stop TERM
	agent simulate --input "$LAB/recording" --json >"$LAB/simulation"
	for cluster in 0 1 2 3 4 5; do
		echo "$cluster" >"$PAGE_CLUSTER"
		measure
	done >"$LAB/measured"
	wait "$swapper_pid"
	jq -r --arg name "$pattern" --argjson page "$(getconf PAGESIZE)" --slurpfile measured "$LAB/measured" '
		def tenths: . * 10 | round / 10;
		.swap | "### \($name) swap-ins\n",
		"| page-cluster | pages/s read, predicted | measured | pages a window, predicted | measured |",
		"|--:|--:|--:|--:|--:|",
		(.rows[] | $measured[.page_cluster] as $real |
			[.page_cluster, (.read_bytes / $page / .time_ns * 1e9 | round),
			 ($real.pages_read / $real.seconds | round), (.average_io_bytes / $page | tenths),
			 ($real.pages_read / $real.major_faults | tenths)] | "| \(join(" | ")) |"),
		"\nRecorded at 3; recommends \(.recommended_page_cluster).\n"' "$LAB/simulation"
done
