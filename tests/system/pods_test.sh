# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The names of pods and containers, in the views and in the history.

. "$ROOT/tests/lab/history.sh"
. "$ROOT/tests/lab/pods.sh"

# read_in_cgroup NAME: reads a new file of that name, in the latest cgroup.
read_in_cgroup() {
	lab_file "$MNT/$1" 1
	lab_in_cgroup "$CGROUP" cat "$MNT/$1" >/dev/null
}

test_a_recording_holds_the_names_of_containers_that_have_ended() {
	local view
	lab_disk cloud 64
	# The listings are long, and most of the pods in them never read.
	(cd "$HOST_ROOT/var/log/pods" && seq -f 'other_idle_%032g' 3000 | xargs mkdir)
	agent_start record -o "$LAB/recording" --host-root "$HOST_ROOT"
	lab_pod shop web-0
	lab_container
	read_in_cgroup sandbox
	lab_container
	read_in_cgroup late
	lab_container_started nginx
	wait_until rmdir "$CGROUP_DIR"
	lab_pod data $'db\e[2J' cgroupfs
	lab_container postgres
	lab_cgroup "$POD_CGROUP/$CONTAINER_ID/init.scope"
	read_in_cgroup nested
	lab_docker_container cache
	read_in_cgroup docker
	lab_cgroup plain.service
	read_in_cgroup plain
	agent_stop
	rm -r "$HOST_ROOT"

	agent report --input "$LAB/recording" --json >"$LAB/report"
	assert_json "$LAB/report" '[.files[] | select(.comm == "cat") | [(.path | sub(".*/"; "")), .namespace, .pod, .container]] | sort == [
		["docker", "", "", "cache"], ["late", "shop", "web-0", "nginx"],
		["nested", "data", "db\u001b[2J", "postgres"], ["plain", "", "", ""], ["sandbox", "shop", "web-0", ""]]'
	assert_json "$LAB/report" 'any(.processes[]; .container == "nginx" and (.cgroup | test("cri-containerd-")))'
	assert_json "$LAB/report" '[.cgroups[] | select(.ended_ns > 0).label] == ["shop/web-0/nginx"]'
	agent report --input "$LAB/recording" >"$LAB/report.txt"
	agent top --input "$LAB/recording" --batch >"$LAB/top.txt"
	agent trace --input "$LAB/recording" >"$LAB/trace.txt"
	assert_grep ' shop/web-0/nginx .*/late$' "$LAB/report.txt"
	assert_grep ' shop/web-0/nginx .*/late$' "$LAB/top.txt"
	for view in report top trace; do
		refute_grep $'\e' "$LAB/$view.txt"
	done
}

test_a_host_root_that_is_no_directory_is_refused() {
	lab_disk fast 32
	assert_status 1 agent report --duration 1 --host-root "$LAB/absent"
	assert_contains "$OUTPUT" "--host-root $LAB/absent: No such file or directory"
}

test_history_follows_a_deployment_to_its_next_pod_and_no_further() {
	local program=("${PYTHON[@]}" "$LAB/a.py")
	lab_disk cloud 64
	make_program a
	printf '[pod secrets/*]\nprefetch = off\n' >"$CONFIG_DIR/a.conf"
	boot --host-root "$HOST_ROOT"
	lab_pod shop web-7d4b9c6f5-x2k9p
	lab_container app
	lab_in_cgroup "$CGROUP" "${program[@]}" >/dev/null
	agent_wait_log 'history of .*: learned its'

	boot --host-root "$HOST_ROOT"
	lab_pod staging web-7d4b9c6f5-x2k9p
	lab_container app
	lab_in_cgroup "$CGROUP" "${program[@]}" >/dev/null
	agent_wait_log 'history of .*: learned its'
	refute_grep 'replay of' "$AGENT_LOG"

	# As under the kubelet, the container gets its name only after its first reads.
	lab_evict "$MNT"/a/*
	lab_pod shop web-5f8d67b9c4-qq7zt cgroupfs
	lab_container
	start_gated lab_in_cgroup "$CGROUP" "${program[@]}"
	await_replay
	assert_grep 'replay of .*remembered start .in shop/web-5f8d67b9c4-qq7zt' "$AGENT_LOG"
	finish_gated
	assert_eq "$FETCHED" 0 "what the next pod read itself"
	wait_until remembered '[.programs[] | [.namespace, .pod, .container, .replays]] | sort == [
		["shop", "web-5f8d67b9c4-qq7zt", "app", 1], ["staging", "web-7d4b9c6f5-x2k9p", "app", 0]]'
	assert_status 0 agent history --history-dir "$HISTORY"
	assert_contains "$OUTPUT" " in shop/web-5f8d67b9c4-qq7zt/app"
	assert_status 0 agent history --history-dir "$HISTORY" --forget staging/web-7d4b9c6f5-x2k9p/app
	assert_contains "$OUTPUT" "Forgot 1 entry"
}
