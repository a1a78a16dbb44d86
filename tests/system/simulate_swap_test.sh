# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: alone
# `simulate` on real swap-ins, against the swapping process's own counts.

. tests/lab/swap.sh

has_read() { (($(lab_read_bytes) >= $1)); }

# Takes the swapper through its next step, until the disk has delivered 24 MiB.
take_step() {
	local before
	before=$(lab_read_bytes)
	swapper_next
	wait_until 60 has_read $((before + (24 << 20)))
	swapper_next
}

last_bytes_per_fault() {
	jq -s --argjson page "$(getconf PAGESIZE)" 'last | .pages_read * $page / .major_faults' "$SWAPPER_OUT"
}

# Records the next step, and leaves the result in $LAB/simulation.
simulate_step() {
	agent_start record -o "$LAB/r" --pid "$SWAPPER_PID"
	take_step
	agent_stop
	agent simulate --input "$LAB/r" --json >"$LAB/simulation"
}

predicted_io_bytes() { json "$LAB/simulation" '.swap.rows[] | select(.page_cluster == 5).average_io_bytes'; }

test_swap_ins_recorded_at_one_page_cluster_predict_another() {
	lab_swap_begin
	# simulate measures the latency. Without any, page-cluster 4 and 5 are too close to call.
	lab_device cloud 64
	lab_swapon "$DEV"
	swapper_start sequential wait sequential wait random
	simulate_step
	assert_json "$LAB/simulation" '.swap | .recorded_page_cluster == 3 and .recommended_page_cluster == 5'
	lab_control fast
	echo 5 >"$PAGE_CLUSTER"
	take_step
	assert_within "$(predicted_io_bytes)" "$(last_bytes_per_fault)" 25 "bytes a sequential fault"

	simulate_step
	assert_json "$LAB/simulation" '.swap | .recommended_page_cluster == .recorded_page_cluster'
	assert_within "$(predicted_io_bytes)" "$(last_bytes_per_fault)" 25 "bytes a random fault"
}
