# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests use the variables
# Stands in for the kubelet in a systemd guest: runs pods under containerd, with the kubelet's cgroups,
# log directories and ConfigMap volumes.

export CONTAINERD_ADDRESS=$LAB/containerd.sock CONTAINERD_NAMESPACE=k8s.io
CONFIG_MAP=$LAB/pod/volumes/kubernetes.io~configmap/policy

node_start() {
	[[ ${VM_GUEST:-} && -d /run/systemd/system ]] || skip "it runs containers, so it needs a --systemd guest"
	require containerd runc apparmor_parser
	# As systemd mounts it: a process cannot then be moved out of the mover's cgroup namespace.
	mount -o remount,nsdelegate /sys/fs/cgroup
	printf 'version = 2\ndisabled_plugins = ["io.containerd.grpc.v1.cri"]\n' >"$LAB/containerd.toml"
	systemd-run --quiet --unit lab-containerd --property Type=notify --property DefaultDependencies=no \
		containerd --config "$LAB/containerd.toml" --address "$CONTAINERD_ADDRESS" \
		--root "$LAB/containerd" --state "$LAB/containerd-state"
	lab_defer "rm -rf /var/log/pods /var/log/containers /var/lib/pagepilot /run/pagepilot"
	lab_defer "systemctl stop lab-containerd"
	lab_defer "ctr task list --quiet | xargs -r ctr task delete --force"
	ctr images import "$BUILD/pagepilot-image.tar" >/dev/null
	install -d -m 750 "$LAB/pod"
	install -d -m 777 "$CONFIG_MAP"
	mkdir -p /var/log/{pods,containers}
}

# config_map_write <TEXT: the kubelet writes a new directory, and then renames a link over "..data".
config_map_write() {
	local old new=..$EPOCHREALTIME
	old=$(readlink "$CONFIG_MAP/..data") || old=..none
	mkdir "$CONFIG_MAP/$new"
	cat >"$CONFIG_MAP/$new/policy.conf"
	ln -s "$new" "$CONFIG_MAP/..data_tmp"
	mv -T "$CONFIG_MAP/..data_tmp" "$CONFIG_MAP/..data"
	[[ -L $CONFIG_MAP/policy.conf ]] || ln -s ..data/policy.conf "$CONFIG_MAP"
	rm -rf "${CONFIG_MAP:?}/$old"
}

# pod_start NAMESPACE NAME SPEC_FILE: runs the first container of a pod's spec, in JSON. Sets POD_ID
# (the container's), POD_PID and POD_LOG. The container is removed when its process ends.
pod_start() {
	local uid container arguments
	uid=$(</proc/sys/kernel/random/uuid)
	container=$(json "$3" '.containers[0].name')
	POD_ID=$(sha256sum <<<"$uid" | cut -d ' ' -f 1)
	POD_LOG=$LAB/agent-pod-$2.log
	mkdir -p "/var/log/pods/$1_$2_$uid/$container"
	ln -s "/var/log/pods/$1_$2_$uid/$container/0.log" "/var/log/containers/$2_$1_$container-$POD_ID.log"
	jq -r '.volumes[].hostPath | select(.type == "DirectoryOrCreate") | .path' "$3" | xargs -r mkdir -p
	jq -r --arg id "$POD_ID" --arg volumes "$LAB/pod/volumes" -f "$ROOT/tests/kubernetes/ctr_run.jq" "$3" >"$LAB/arguments"
	mapfile -t arguments <"$LAB/arguments"
	ctr run --rm --pid-file "$LAB/$POD_ID.pid" --runc-systemd-cgroup \
		--cgroup "kubepods-burstable-pod${uid//-/_}.slice:cri-containerd:$POD_ID" \
		"${arguments[@]}" >"$POD_LOG" 2>&1 </dev/null &
	wait_until 60 test -s "$LAB/$POD_ID.pid"
	POD_PID=$(<"$LAB/$POD_ID.pid")
}

# pod_exec ID COMMAND...
pod_exec() { ctr task exec --exec-id "exec-$SRANDOM" "$@" </dev/null; }

# pod_stop ID SIGNAL: returns once the container and its cgroup are gone.
pod_stop() {
	ctr task kill --signal "$2" "$1"
	wait_until 30 pod_is_gone "$1"
}

pod_is_gone() { [[ -z $(find /sys/fs/cgroup/kubepods.slice -name "*$1*" 2>/dev/null) && $(ctr container list --quiet) != *"$1"* ]]; }
