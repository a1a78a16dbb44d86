# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests use the variables
# Cgroups and log names as the kubelet and the container runtimes lay them out. Give the agent
# --host-root "$HOST_ROOT".

HOST_ROOT=$LAB/host
mkdir -p "$HOST_ROOT"/var/log/{pods,containers}

new_container_id() { CONTAINER_ID=$(head -c 32 /dev/urandom | od -An -v -tx1 | tr -d ' \n'); }

# lab_pod NAMESPACE POD [systemd|cgroupfs]: a burstable pod with its log directory. Sets POD_CGROUP,
# which is relative to the lab's cgroup.
lab_pod() {
	local uid
	uid=$(</proc/sys/kernel/random/uuid)
	POD_NAMESPACE=$1 POD_NAME=$2 POD_DRIVER=${3:-systemd}
	POD_LOGS=/var/log/pods/$1_$2_$uid
	mkdir "$HOST_ROOT$POD_LOGS"
	POD_CGROUP=kubepods/burstable/pod$uid
	[[ $POD_DRIVER == cgroupfs ]] ||
		POD_CGROUP=kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod${uid//-/_}.slice
}

# lab_container [NAME]: lab_cgroup for a containerd container of the latest pod. Without NAME it is
# a sandbox, or a container whose lab_container_started is still to come.
lab_container() {
	new_container_id
	if [[ $POD_DRIVER == cgroupfs ]]; then
		lab_cgroup "$POD_CGROUP/$CONTAINER_ID"
	else
		lab_cgroup "$POD_CGROUP/cri-containerd-$CONTAINER_ID.scope"
	fi
	[[ ! ${1:-} ]] || lab_container_started "$1"
}

# lab_container_started NAME: makes the link that names the latest container.
lab_container_started() {
	ln -s "$POD_LOGS/$1/0.log" "$HOST_ROOT/var/log/containers/${POD_NAME}_${POD_NAMESPACE}_$1-$CONTAINER_ID.log"
}

# lab_docker_container NAME: lab_cgroup for a Docker container, with Docker's file about it.
lab_docker_container() {
	new_container_id
	lab_cgroup "system.slice/docker-$CONTAINER_ID.scope"
	mkdir -p "$HOST_ROOT/var/lib/docker/containers/$CONTAINER_ID"
	jq -n --arg id "$CONTAINER_ID" --arg name "/$1" '{ID: $id, Name: $name}' \
		>"$HOST_ROOT/var/lib/docker/containers/$CONTAINER_ID/config.v2.json"
}
