# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: alone
# What is seen of swap-ins, against /proc/vmstat and the swapping process's own counts.

. tests/lab/swap.sh

swap_on_disk() {
	lab_swap_begin
	lab_device fast 64
	lab_swapon "$DEV"
}

note_counts() {
	PAGES_IN=$(vmstat_count pswpin) AHEAD=$(vmstat_count swap_ra) HITS=$(vmstat_count swap_ra_hit)
}

has_swapped_in() { (($(vmstat_count pswpin) - PAGES_IN >= $1)); }

# Takes the swapper through its step, until it has read enough for a count to mean something.
swap_some() {
	note_counts
	swapper_next
	wait_until 60 has_swapped_in 4000
	swapper_next
}

# assert_totals REPORT
assert_totals() {
	local pages=$(($(vmstat_count pswpin) - PAGES_IN)) ahead=$(($(vmstat_count swap_ra) - AHEAD))
	assert_within "$(json "$1" .swap.pages_in)" "$pages" 5 "pages in"
	assert_within "$(json "$1" .swap.readahead_pages)" "$ahead" 5 "readahead pages"
	assert_within "$(json "$1" '.swap.pages_in - .swap.readahead_pages')" $((pages - ahead)) 5 "demand pages"
	assert_within "$(json "$1" .swap.readahead_hits)" $(($(vmstat_count swap_ra_hit) - HITS)) 5 "hits"
	assert_within "$(json "$1" .swap.machine_pages_in)" "$pages" 5 "the machine's pages in"
	assert_json "$1" '.lost_events == 0'
}

# observe [SWAPPER_OPTION...] PATTERN: one process's step, under `report`.
observe() {
	swapper_start "$@"
	agent_start report --json --duration 600 "${REPORT_OPTIONS[@]}"
	swap_some
	agent_stop
	assert_totals "$AGENT_OUT"
	json "$AGENT_OUT" ".swappers[] | select(.pid == $SWAPPER_PID)" >"$LAB/row"
	assert_json "$LAB/row" '.pattern == $p and .comm == "swapper" and .cgroup == $c' \
		--arg p "${*: -1}" --arg c "$CGROUP"
	assert_json "$AGENT_OUT" '.cgroups[] | select(.path == $c) | [.swap_demand_pages, .swap_readahead_pages] ==
		($row[0] | [.demand_pages, .readahead_pages])' --arg c "$CGROUP" --slurpfile row "$LAB/row"
}
REPORT_OPTIONS=()

test_sequential_swap_ins_agree_with_vmstat_and_with_the_process() {
	swap_on_disk
	observe sequential
	assert_json "$AGENT_OUT" '.swap | .areas == 1 and .page_cluster == 3 and .readahead_hits > .pages_in / 2'
	assert_json "$LAB/row" '.window_pages >= 4 and .window_pages <= 8'
	assert_within "$(json "$LAB/row" '.demand_pages + .readahead_pages')" \
		"$(json "$SWAPPER_OUT" 'select(.step == "sequential").pages_read')" 5 "the process's pages"
}

test_random_swap_ins_from_a_file_agree_with_vmstat() {
	lab_swap_begin
	lab_disk fast 128
	lab_file "$MNT/a swap file" 64
	lab_swapon "$MNT/a swap file"
	observe --write random
}

test_shared_memory_on_several_areas_agrees_with_vmstat() {
	swap_on_disk
	REPORT_OPTIONS=(--device "$DEV")
	lab_device fast 64
	lab_swapon "$DEV"
	REPORT_OPTIONS+=(--device "$DEV")
	observe --shared sequential
	assert_json "$AGENT_OUT" '.swap.areas == 2'
}

test_swap_ins_from_zram_agree_with_vmstat() {
	lab_swap_begin
	lab_zram 64
	lab_swapon "$DEV"
	observe sequential
}

test_a_page_is_counted_once_through_a_stack_of_devices() {
	local lower
	lab_swap_begin
	lab_device fast 64
	lower=$DEV
	DEV=$(losetup --find --show --direct-io=on "$lower")
	lab_defer "losetup --detach $DEV"
	lab_swapon "$DEV"
	REPORT_OPTIONS=(--device "$DEV" --device "$lower")
	observe sequential
}

test_other_processes_and_direct_reads_are_not_counted() {
	swap_on_disk
	swapper_start sequential
	agent_start report --json --duration 600 --pid "$BASHPID"
	swap_some
	agent_stop
	assert_json "$AGENT_OUT" '.swap.pages_in == 0 and .swap.machine_pages_in >= 4000 and .swappers == []'

	agent_start report --json --duration 600
	dd if="$DEV" of=/dev/null iflag=direct bs=4k count=200 status=none
	agent_stop
	assert_json "$AGENT_OUT" '[.swappers[] | select(.comm == "dd")] == []'
}

swap_hook_is_attached() {
	local id
	while read -r id; do
		[[ $(bpftool prog show id "$id") != *swap_request* ]] || return 0
	done < <(grep -ls '^link_id' "/proc/$AGENT_PID"/fdinfo/* | xargs -r sed -n 's/^prog_id:\s*//p')
	return 1
}

swap_hook_is_detached() { ! swap_hook_is_attached; }

test_the_hooks_follow_swapon_and_swapoff() {
	local limit
	require bpftool
	lab_swap_begin
	lab_device fast 64
	agent_start report --json --duration 600
	assert swap_hook_is_detached
	lab_swapon "$DEV"
	wait_until swap_hook_is_attached
	swapper_start sequential
	swap_some
	limit=$MEMCG/memory.max
	[[ -e $limit ]] || limit=$MEMCG/memory.limit_in_bytes
	echo $((64 << 20)) >"$limit" # room for what swapoff brings back
	swapoff "$DEV"
	wait_until swap_hook_is_detached
	agent_stop
	assert_within "$(json "$AGENT_OUT" .swap.pages_in)" "$(json "$AGENT_OUT" .swap.machine_pages_in)" 5
	assert_json "$AGENT_OUT" '.swap.areas == 0 and .swap.page_cluster == 3 and any(.swappers[]; .comm == "swapoff")'
}

test_a_recording_of_swap_ins_gives_the_same_counts_and_a_decision() {
	swap_on_disk
	swapper_start sequential
	agent_start record -o "$LAB/swap.rec"
	note_counts
	swapper_next
	sleep 1.5 # a decision takes a period of the recording's time
	wait_until 60 has_swapped_in 4000
	swapper_next
	agent_stop
	agent report --json --input "$LAB/swap.rec" >"$LAB/report"
	assert_totals "$LAB/report"
	assert_status 0 agent run --dry-run --input "$LAB/swap.rec"
	assert_contains "$OUTPUT" "dry run: page-cluster of vm: 3 -> 4: "
}
