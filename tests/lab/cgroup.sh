# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Scratch cgroups. The programs lab_in_cgroup and lab_limited, in bin/, run a command in them.

# lab_cgroup [NAME]: makes a v2 cgroup; NAME may have several levels. Sets CGROUP (its path as the
# agent names it), CGROUP_DIR (its folder) and CGROUP_MOUNT.
lab_cgroup() {
	local top=/${LAB##*/}
	CGROUP_MOUNT=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET) ||
		skip "cgroup v2 is not mounted"
	[[ -d $CGROUP_MOUNT$top ]] || lab_defer "lab_remove_cgroup $CGROUP_MOUNT$top"
	CGROUP=$top/${1:-group-$SRANDOM}
	CGROUP_DIR=$CGROUP_MOUNT$CGROUP
	mkdir -p "$CGROUP_DIR"
	export CGROUP_MOUNT CGROUP_DIR
}

# lab_controller NAME: gives the latest cgroup a v2 controller, such as io.
lab_controller() {
	local folder=$CGROUP_MOUNT rest=${CGROUP#/}/
	grep -qw "$1" "$folder/cgroup.controllers" || skip "the $1 controller is not on cgroup v2"
	while [[ $rest ]]; do
		echo "+$1" >"$folder/cgroup.subtree_control"
		folder+=/${rest%%/*} rest=${rest#*/}
	done
}

# A process leaves its cgroup a moment after it has died.
lab_remove_cgroup() {
	[[ ! -e $1/cgroup.kill ]] || echo 1 >"$1/cgroup.kill"
	lab_poll 5 find "$1" -depth -type d -delete
}

# lab_memory MIB [NAME]: lab_cgroup with a memory limit. Sets MEMCG to the folder with the limit,
# which on cgroup v1 is a second cgroup, below the caller's own so that its limits still hold.
lab_memory() {
	local own
	lab_may_flush_all_disks
	lab_cgroup "${2:-}"
	own=$(sed -n 's/^[0-9]*:memory://p' /proc/self/cgroup)
	if [[ $own ]]; then
		MEMCG=$(findmnt --noheadings --first-only --types cgroup --options memory --output TARGET)
		MEMCG+=${own%/}/${LAB##*/}-$SRANDOM
		lab_defer "lab_remove_cgroup $MEMCG"
		mkdir "$MEMCG"
		echo $(($1 << 20)) >"$MEMCG/memory.limit_in_bytes"
	else
		lab_controller memory
		MEMCG=$CGROUP_DIR
		echo $(($1 << 20)) >"$MEMCG/memory.max"
	fi
	export MEMCG
}

# lab_pids [NAME]: lab_cgroup with the pids controller. Sets PIDS_DIR to the folder with pids.max,
# which on cgroup v1 is a second cgroup of the same name, below the caller's own.
lab_pids() {
	local own
	lab_cgroup "${1:-}"
	own=$(sed -n 's/^[0-9]*:pids://p' /proc/self/cgroup)
	if [[ $own ]]; then
		PIDS_DIR=$(findmnt --noheadings --first-only --types cgroup --options pids --output TARGET)${own%/}
		lab_defer "lab_remove_cgroup $PIDS_DIR/${LAB##*/}"
		PIDS_DIR+=$CGROUP
		mkdir -p "$PIDS_DIR"
	else
		lab_controller pids
		PIDS_DIR=$CGROUP_DIR
	fi
}

# What MEMCG is charged for now.
lab_memory_bytes() {
	cat "$MEMCG/memory.current" 2>/dev/null || cat "$MEMCG/memory.usage_in_bytes"
}
