# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Where kernels differ. The guests run these too.

test_every_probe_passes_the_verifier_and_attaches() {
	lab_device fast 8
	agent doctor --json >"$LAB/json"
	# Linux 6.1 lacks these two, which are not probes.
	assert_json "$LAB/json" '[.features[] | select(.works | not) | .name] - ["cachestat", "strict_limit"] == []'
	assert_json "$LAB/json" '["reads", "accesses", "writes", "swap"] - [.features[].name] == []'
}

# XFS has large folios on every kernel. They stop at a cached page, and small ones take over.
test_a_window_that_meets_cached_pages_is_counted_exactly() {
	local before
	lab_disk fast 320 xfs
	lab_file "$MNT/a" 8
	workload --pattern strided --stride 300K --offset 200K --advise random "$MNT/a" >/dev/null
	agent_start trace --json
	workload --size 16K "$MNT/a" >/dev/null
	agent_stop
	assert_json "$AGENT_OUT" 'length > 30 and all(.window_case != "forced")' --slurp
	lab_evict "$MNT/a"
	workload --pattern strided --stride 300K --offset 200K --advise random "$MNT/a" >/dev/null
	before=$(lab_read_bytes)
	agent_start report --json --duration 600
	workload --size 16K "$MNT/a" >/dev/null
	lab_evict "$MNT/a"
	agent_stop
	assert_json "$AGENT_OUT" '.files[0] | [.pattern, .fetched_bytes, .wasted_bytes] == ["sequential", $read, 0]' \
		--argjson read $(($(lab_read_bytes) - before))
}

has_skipped_runs() { (($(agent_skipped_runs) > 0)); }

test_runs_that_preemption_makes_the_kernel_skip_are_counted_as_lost() {
	local readers=() skipped
	[[ ${VM_GUEST:-} ]] || skip "it changes the machine's preemption, so it runs in the guests"
	mount --mkdir -t debugfs debugfs "$LAB/debug"
	lab_defer "umount $LAB/debug"
	lab_defer "echo $(sed 's/.*(\(.*\)).*/\1/' "$LAB/debug/sched/preempt") >$LAB/debug/sched/preempt"
	echo full >"$LAB/debug/sched/preempt"
	# Holes need no disk, so these readers spend much of their time in the hooks.
	lab_disk fast 64
	truncate --size 1G "$MNT/busy" "$MNT/urgent"
	agent_start report --json --duration 600
	taskset 1 workload --pattern random --advise random --seconds 600 "$MNT/busy" >/dev/null &
	readers+=($!)
	taskset 1 chrt --fifo 1 workload --pattern random --rate 4M --seconds 600 "$MNT/urgent" >/dev/null &
	readers+=($!)
	wait_until has_skipped_runs
	kill "${readers[@]}"
	wait "${readers[@]}"
	skipped=$(agent_skipped_runs)
	agent_stop
	assert_ge "$(json "$AGENT_OUT" .skipped_runs)" "$skipped" skipped_runs
	assert_json "$AGENT_OUT" '.lost_events >= .skipped_runs'
	assert_grep 'the kernel skipped a preempted hook' "$AGENT_LOG"
	assert_json "$AGENT_OUT" '[.files[] | [.pid, .path]] | sort == [[$busy, "\($mnt)/busy"], [$urgent, "\($mnt)/urgent"]]' \
		--arg mnt "$MNT" --argjson busy "${readers[0]}" --argjson urgent "${readers[1]}"
}

test_a_file_that_overlayfs_copies_up_is_named_within_its_layer() {
	lab_disk fast 64
	mkdir -p "$MNT"/{lower/srv,upper,work} "$LAB/overlay"
	lab_file "$MNT/lower/srv/data" 4
	lab_defer "umount $LAB/overlay"
	mount -t overlay -o "lowerdir=$MNT/lower,upperdir=$MNT/upper,workdir=$MNT/work,metacopy=off" overlay "$LAB/overlay"
	agent_start report --json --duration 600
	: >>"$LAB/overlay/srv/data"
	agent_stop
	assert_json "$AGENT_OUT" '[.files[] | [.path, .fetched_bytes]] == [["/srv/data", 4194304]]'
}
