# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# In a container's namespaces the agent either works as on the host, or refuses with the remedy.

# wrap_agent COMMAND...: from now on the agent is started through that command.
wrap_agent() {
	local wrapper
	wrapper=$(mktemp "$LAB/wrapper.XXXXXX")
	printf '#!/bin/bash\nexec %s %q "$@"\n' "${*@Q}" "$PAGEPILOT" >"$wrapper"
	chmod +x "$wrapper"
	PAGEPILOT=$wrapper
}

# As a container runtime does: each hierarchy is mounted anew, and shows only the namespace's part.
mount_cgroups_anew() {
	local target type options
	while read -r target type options; do
		[[ $type == cgroup2 || $options =~ memory|blkio ]] || continue
		umount --lazy "$target"
		mount -t "$type" -o "$options" none "$target"
	done <<<"$(findmnt --noheadings --list --types cgroup,cgroup2 --output TARGET,FSTYPE,FS-OPTIONS)"
}

# contain_agent [COMMAND...]: in a cgroup namespace whose root is a new cgroup, on v1 memory too.
contain_agent() {
	lab_memory 256 container
	wrap_agent env CGROUP_DIR="$CGROUP_DIR" MEMCG="$MEMCG" lab_limited unshare --mount --cgroup \
		bash -ec "$(declare -f mount_cgroups_anew); mount_cgroups_anew; exec \"\$@\"" - "$@"
}

# refused_everywhere TEXT: each command that attaches or acts says TEXT, and so does doctor.
refused_everywhere() {
	local command
	for command in report trace "top --batch" "record -o $LAB/rec" "run --set readahead=1M"; do
		# shellcheck disable=SC2086 # several words
		assert_status 1 agent $command --duration 0.1
		assert_contains "$OUTPUT" "$1"
	done
	assert_status 1 agent restore
	assert_contains "$OUTPUT" "$1"
	refute test -e "$STATE_DIR"
	agent doctor --json >"$LAB/doctor"
	# shellcheck disable=SC2016 # jq's variable
	assert_json "$LAB/doctor" '.features[] | select(.name == "namespaces") |
		.works == false and "pagepilot: \(.detail); \(.remedy)" == $said' --arg said "$OUTPUT"
	assert_json "$LAB/doctor" '.ready == false'
}

test_cgroup_sections_match_the_hosts_paths_in_a_cgroup_namespace() {
	local kept tuned
	lab_disk fast 128
	lab_file "$MNT/kept" 16
	lab_file "$MNT/tuned" 16
	lab_cgroup kept && kept=$CGROUP
	lab_cgroup tuned && tuned=$CGROUP
	printf '%s\n' "[cgroup ${kept%/*}]" 'readahead = 1M' "[cgroup $kept]" 'readahead = keep' >"$CONFIG_DIR/a.conf"
	contain_agent
	agent_start run
	lab_in_cgroup "$kept" workload --rate 4M --loop evict "$MNT/kept" >/dev/null &
	lab_in_cgroup "$tuned" workload --rate 4M --loop evict "$MNT/tuned" >/dev/null &
	agent_wait_log "$MNT/tuned: .*-> 1 MiB"
	agent status --json >"$LAB/status"
	# shellcheck disable=SC2016 # jq's variables
	assert_json "$LAB/status" '[.files[].cgroup] | unique == [$a, $b]' --arg a "$kept" --arg b "$tuned"
	agent_stop
	refute_grep "$MNT/kept" "$AGENT_LOG"
}

test_prefetch_from_a_cgroup_namespace_is_charged_to_a_reader_outside_it() {
	local reader
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	contain_agent
	lab_memory 128 reader
	agent_start run --cgroup "$CGROUP_DIR"
	lab_limited workload --pattern reverse --hold "$MNT/a" >"$LAB/truth" &
	reader=$!
	wait_until 90 test -s "$LAB/truth"
	assert_lt "$(awk '$1 == "read_bytes:" { print $2 }' "/proc/$reader/io")" $((8 << 20)) "what the reader fetched itself"
	assert_ge "$(lab_memory_bytes)" $((32 << 20)) "the memory charged to the reader's cgroup"
	agent_stop
}

test_a_cgroup_namespace_that_it_may_not_leave_is_refused() {
	lab_disk fast 64
	contain_agent setpriv --bounding-set -sys_admin
	refused_everywhere "--cgroupns=host"
}

test_a_mount_of_part_of_the_hierarchy_is_not_taken_for_the_whole() {
	# shellcheck disable=SC2016 # the inner shell expands them
	local plain=$PAGEPILOT covered=(unshare --mount sh -ec 'mount --bind "$CGROUP_DIR" "$CGROUP_MOUNT"; exec "$@"' -)
	lab_disk fast 64
	lab_cgroup
	wrap_agent "${covered[@]}"
	assert_status 0 agent report --cgroup "$CGROUP" --duration 0.1
	PAGEPILOT=$plain
	wrap_agent "${covered[@]}" setpriv --bounding-set -sys_ptrace
	refused_everywhere "only a part of the cgroup hierarchy"
}

test_a_pid_namespace_is_refused() {
	local plain=$PAGEPILOT
	lab_disk fast 64
	wrap_agent unshare --mount --pid --fork --mount-proc
	refused_everywhere "--pid=host"
	assert_status 0 agent report --input tests/recordings/sequential.rec
	# Only its children would be in the new namespace.
	assert_status 1 unshare --pid "$plain" restore --state-dir "$STATE_DIR"
	assert_contains "$OUTPUT" "--pid=host"
}

test_a_user_namespace_is_refused() {
	unshare --map-root-user true || skip "this machine allows no user namespace"
	lab_disk fast 64
	wrap_agent unshare --map-root-user
	refused_everywhere "--userns=host"
}

test_a_shifted_clock_does_not_reach_the_report() {
	local plain=$PAGEPILOT
	[[ -e /proc/self/ns/time ]] || skip "the kernel has no time namespaces"
	lab_disk fast 64
	lab_file "$MNT/a" 4
	wrap_agent unshare --time --monotonic 86400
	agent_start trace --json
	workload "$MNT/a" >/dev/null
	agent_stop
	assert_json "$AGENT_OUT" 'length > 0 and all(.time_ns > 0 and .time_ns < 600e9) and .[0].time_ns < .[-1].time_ns
		and (map(.time_ns) | unique | length) > length / 2' --slurp
	assert_status 1 unshare --time --monotonic 86400 --fork setpriv --bounding-set -sys_admin \
		"$plain" report --device "$DEV" --duration 0.1
	assert_contains "$OUTPUT" "clock offset"
	assert_status 0 unshare --time --fork setpriv --bounding-set -sys_admin \
		"$plain" report --device "$DEV" --duration 0.1
}
