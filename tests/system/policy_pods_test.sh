# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# [pod] sections, also for a pod whose name is not known yet.

. "$ROOT/tests/lab/history.sh"
. "$ROOT/tests/lab/pods.sh"
. "$ROOT/tests/lab/policy.sh"
. "$ROOT/tests/lab/trees.sh"

test_a_pod_gets_its_sections_window_once_its_name_is_known() {
	local early late
	lab_disk fast 256
	lab_pod shop web-0
	lab_container app
	write_policy '[default]' 'readahead_min = 512K' "[cgroup ${CGROUP%/*}]" 'readahead = 32K' \
		'[pod shop/web-*]' 'readahead = 1M' '[pod data/db-?]' 'readahead = 2M'
	agent_start run --host-root "$HOST_ROOT"
	assert_grep 'a.conf:7: \[pod data/db-\?\] matches no pod' "$AGENT_LOG"
	refute_grep 'pod shop/web-\*\] matches no' "$AGENT_LOG"
	start_reader "$CGROUP" early && early=$READER
	wait_until window_is "$early" early 1024
	assert_status 0 agent status
	assert_contains "$OUTPUT" " in shop/web-0/app"

	lab_pod data db-0 cgroupfs
	mv "$HOST_ROOT$POD_LOGS" "$LAB/logs"
	lab_container
	start_reader "$CGROUP" late && late=$READER
	wait_until window_is "$late" late 128
	refute_grep "$MNT/late" "$AGENT_LOG"
	mv "$LAB/logs" "$HOST_ROOT$POD_LOGS"
	wait_until window_is "$late" late 2048

	reload_with '[pod */*]' 'readahead = keep' '[pod gone/*]' 'prefetch = off'
	assert_eq "$(grep -c 'matches no pod' "$AGENT_LOG")" 2 "the warnings about pods"
	wait_until window_is "$late" late 128
}

test_an_excluded_pod_and_one_without_a_name_get_neither_trees_nor_history() {
	local pod
	# Seeks make the allowed pod wait long enough to get a list before its tree is prefetched.
	lab_disk hdd 128
	make_tree "$MNT/tree" 2 80 16384
	write_policy '[pod vault/*]' 'prefetch = off'
	remount
	agent_start run --host-root "$HOST_ROOT" --history-dir "$HISTORY" --set latency_budget=off
	for pod in vault nameless shop; do
		lab_pod "$pod" a
		lab_container app
		[[ $pod != nameless ]] || rm -r "$HOST_ROOT$POD_LOGS" "$HOST_ROOT"/var/log/containers/a_nameless_*
		lab_in_cgroup "$CGROUP" grep -rc x "$MNT/tree" >/dev/null
		[[ $pod == shop ]] || refute_grep prefetch_trees "$AGENT_LOG"
		lab_evict "$MNT"/tree/*/*
	done
	agent_wait_log 'prefetch_trees of .*: off -> on'
	agent_stop
	assert remembered '[.programs[].namespace] - ["shop"] == [] and (.programs | length) > 0'

	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$CGROUP"
	assert_gt "$(cached_bytes "$MNT/tree")" 0 "what warm read for an allowed pod"
	lab_evict "$MNT"/tree/*/*
	write_policy '[pod shop/a]' 'prefetch = off'
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$CGROUP"
	assert_eq "$(cached_bytes "$MNT/tree")" 0 "what it read for an excluded one"
}
