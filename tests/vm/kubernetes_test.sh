# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2016 # jq's variables
# The image under containerd, with the settings and mounts of dist/kubernetes, beside workload pods.
# lab: shared-mounts
# lab: timeout 400

. "$ROOT/tests/kubernetes/node.sh"
. "$ROOT/tests/lab/faults.sh"
. "$ROOT/tests/lab/prefetch.sh"

# agent_pod NAME [PATCH]: starts the DaemonSet's pod. Sets AGENT_ID, AGENT_PID and AGENT_LOG.
# POD_CHANGE is a jq filter that alters the pod's spec.
agent_pod() {
	(cd dist/kubernetes && "$ROOT/tests/kubernetes/render.py" daemonset.yaml "${@:2}") |
		jq ".spec.template.spec | ${POD_CHANGE:-.}" >"$LAB/agent.json"
	pod_start pagepilot "$1" "$LAB/agent.json"
	AGENT_ID=$POD_ID AGENT_PID=$POD_PID AGENT_LOG=$POD_LOG
}

# workload_pod NAME COMMAND...: runs it as user daemon, with the guest's /usr and the scratch disk.
workload_pod() {
	jq --arg mnt "$MNT" --arg lab "$BUILD/lab" '{"/usr": "/usr", "/data": $mnt, "/lab": $lab} as $mounts | {
		containers: [{
			name: "app", image: .containers[0].image, resources: {limits: {memory: "128Mi"}},
			command: ["setpriv", "--reuid=1", "--regid=1", "--clear-groups"], args: ($command | split(" ")),
			volumeMounts: [$mounts | keys[] | {name: ., mountPath: .}]
		}],
		volumes: [$mounts | to_entries[] | {name: .key, hostPath: {path: .value}}]
	}' --arg command "${*:2}" "$LAB/agent.json" >"$LAB/workload.json"
	pod_start shop "$1" "$LAB/workload.json"
}

# write_policy SIZE: the shipped policy, with SIZE for the spare device and for one pod's files.
write_policy() {
	cat dist/kubernetes/policy.conf - <<-END | config_map_write
		[device /sys/class/bdi/$SPARE_NUMBER]
		readahead = $1
		[pod shop/scan-*]
		readahead = $1
		[pod shop/vault-*]
		readahead = keep
		prefetch = off
	END
}

get() {
	nsenter --target "$AGENT_PID" --net curl --silent --fail --noproxy '*' \
		"http://127.0.0.1:$(json "$LAB/agent.json" '.containers[0].ports[0].containerPort')$1"
}

# probes_answer TEXT: to both of the manifest's probes.
probes_answer() {
	local probe
	for probe in livenessProbe readinessProbe; do
		assert_eq "$(get "$(json "$LAB/agent.json" ".containers[0].$probe.httpGet.path")")" "$1" "the answer to the $probe"
	done
}

own_read_bytes() { awk '$1 == "read_bytes:" { print $2 }' "/proc/$1/io"; }
every_setting() { grep -sH '' /sys/class/bdi/*/{read_ahead_kb,strict_limit,max_ratio} || true; }
spare_is() { wait_until 60 file_is "$SPARE_BDI/read_ahead_kb" "$1"; }

# scan_window_is KIB: by the agent's account. It would count window_of as another reader of the file.
scan_window_is() {
	"$PAGEPILOT" status --json >"$LAB/status" &&
		json_true "$LAB/status" "any(.files[]; .path == \"/data/forward\" and .max_window_bytes == $1 * 1024)"
}

# read_backwards POD [OPTION...]: reads 8 MiB. Sets OWN_BYTES to what the pod asked of the disk itself.
read_backwards() {
	lab_evict "$MNT/backward"
	workload_pod "$1" /lab/workload --pattern reverse --size 16K --rate 8M --hold "${@:2}" /data/backward
	wait_until 60 grep -q total_bytes "$POD_LOG"
	OWN_BYTES=$(own_read_bytes "$POD_PID")
}

check_prefetch_and_names() {
	read_backwards orders-0
	assert_lt "$OWN_BYTES" $((4 << 20)) "what a prefetched pod fetched itself"
	assert_ge "$(sed -n 's/^file //p' "/sys/fs/cgroup$(cut -d : -f 3 "/proc/$POD_PID/cgroup")/memory.stat")" \
		$((7 << 20)) "the page cache charged to that pod"
	assert_contains "$(pod_exec "$AGENT_ID" pagepilot top --batch --duration 0.1)" /data/backward
	assert_contains "$(get /metrics)" 'pod="orders-0"'
	pod_exec "$AGENT_ID" pagepilot status --json >"$LAB/status"
	assert_json "$LAB/status" 'any(.cgroups[]; [.namespace, .pod, .container] == ["shop", "orders-0", "app"])'
	pod_stop "$POD_ID" TERM

	read_backwards mapped-0 --method mmap --close --advise random
	assert_lt "$OWN_BYTES" $((6 << 20)) "what a pod fetched itself through a mapping"
	pod_stop "$POD_ID" TERM

	read_backwards vault-0
	assert_ge "$OWN_BYTES" $((8 << 20)) "what the excluded pod fetched itself"
	pod_stop "$POD_ID" TERM
}

# A worker lives in its reader's cgroup, and must not keep the runtime from removing that.
check_worker() {
	workload_pod slow-0 /lab/workload --pattern reverse --rate 1M --loop evict /data/backward
	wait_until 30 has_worker
	assert_grep "$POD_ID" "/proc/$WORKER/cgroup"
	assert_eq "$(<"/proc/$WORKER/oom_score_adj")" -1000 "the worker's OOM adjustment"
	pod_stop "$POD_ID" KILL
}

check_tree_prefetch() {
	install -d -m 750 -g daemon "$MNT/tree"
	lab_fast split --bytes 8K <(head -c 4M /dev/zero) "$MNT/tree/"
	echo 1 >/proc/sys/vm/drop_caches
	workload_pod search-0 grep -rq x /data/tree
	agent_wait_log 'prefetch_trees of .*/tree.*: on ended: .* of [0-9]{3,} files' 60
}

test_the_daemonset_tunes_prefetches_reloads_hands_over_and_recovers() {
	local before old_id scan_pid scan_fd
	node_start
	lab_device fast 8
	SPARE_BDI=$BDI
	SPARE_NUMBER=$(<"/sys/block/${DEV##*/}/dev")
	lab_disk cloud 128
	# window_of needs 16 MiB beyond what the pod reads.
	lab_file "$MNT/forward" 24
	lab_file "$MNT/backward" 8
	chown daemon "$MNT"/{forward,backward}
	chmod 600 "$MNT"/{forward,backward}
	before=$(every_setting)
	write_policy 512K

	agent_pod dry
	agent_wait_log '^pagepilot: ready' 60
	agent_wait_log '128 -> 512'
	probes_answer ok
	assert_eq "$(every_setting)" "$before" "every setting in the dry run"
	pod_stop "$AGENT_ID" TERM

	agent_pod first act.yaml
	agent_wait_log '^pagepilot: ready' 60
	spare_is 512
	check_prefetch_and_names
	check_worker
	check_tree_prefetch
	workload_pod scan-0 /lab/workload --size 64K --rate 2M --length 8M --loop evict /data/forward
	scan_pid=$POD_PID
	wait_until scan_window_is 512

	write_policy 1M
	spare_is 1024
	wait_until scan_window_is 1024
	pod_exec "$AGENT_ID" pagepilot pause
	assert_eq "$(every_setting)" "$before" "every setting in a pause"
	pod_exec "$AGENT_ID" pagepilot resume
	spare_is 1024
	refute_grep 'cannot|denied|not permitted|Read-only|will be lost' "$AGENT_LOG"

	# A rolling update with maxSurge: the old pod is stopped once the new one is ready.
	old_id=$AGENT_ID
	agent_pod second act.yaml
	agent_wait_log 'standing by' 60
	probes_answer standby
	pod_stop "$old_id" TERM
	agent_wait_log '^pagepilot: ready' 60
	wait_until scan_window_is 1024
	spare_is 1024

	pod_stop "$AGENT_ID" KILL
	assert file_is "$SPARE_BDI/read_ahead_kb" 1024
	agent_pod third act.yaml
	agent_wait_log 'undid the journal' 60
	assert_grep '1024 -> 128: restored' "$AGENT_LOG"
	assert_grep 'restored the windows of 1 open file' "$AGENT_LOG"
	agent_wait_log '^pagepilot: ready' 60
	wait_until scan_window_is 1024

	# The first step of uninstalling, after another kill.
	pod_stop "$AGENT_ID" KILL
	kill -STOP "$scan_pid"
	scan_fd=$(descriptor_of "$scan_pid" /data/forward)
	assert_window "$scan_pid" "$scan_fd" 1024
	POD_CHANGE='.containers = .initContainers' agent_pod restore uninstall.yaml
	wait_until 60 pod_is_gone "$AGENT_ID"
	assert_eq "$(every_setting)" "$before" "every setting at the end"
	assert_window "$scan_pid" "$scan_fd" 128
	assert_eq "$(ls -A /run/pagepilot)" "" "what is left in the state directory"

	POD_CHANGE='.containers[0].volumeMounts |= map(select(.name != "state")) |
		del(.containers[0].securityContext.readOnlyRootFilesystem)' agent_pod unmounted
	agent_wait_log 'state directory /run/pagepilot will be lost with this container' 60
}
