# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Scratch swap areas, and a process that uses them. Swap is machine-wide: see `# lab: alone`.

PAGE_CLUSTER=/proc/sys/vm/page-cluster

# Sets the default page-cluster. Skips if the machine has swap, which no test may send pages to.
lab_swap_begin() {
	[[ -e /proc/swaps ]] || skip "the kernel has no swap"
	(($(wc -l </proc/swaps) == 1)) || skip "the machine has swap of its own"
	lab_set "$PAGE_CLUSTER" 3
}

# lab_swapon PATH: a device or a file. Areas share one priority, so the kernel uses them in turn.
lab_swapon() {
	[[ -b $1 ]] || chmod go= "$1"
	mkswap --quiet "$1"
	lab_defer "swapoff $(printf %q "$1")"
	swapon --priority 1 "$1"
}

# lab_zram MIB: sets DEV to a new zram device.
lab_zram() {
	local number
	[[ -e /sys/class/zram-control ]] || modprobe zram 2>/dev/null || skip "the kernel has no zram"
	number=$(cat /sys/class/zram-control/hot_add) || skip "this machine refuses a new zram device"
	lab_defer "lab_poll 5 sh -c 'echo $number >/sys/class/zram-control/hot_remove'"
	echo "$1M" >"/sys/block/zram$number/disksize"
	DEV=/dev/zram$number
	wait_until test -b "$DEV"
}

swapper_has_taken() { (($(wc -l <"$SWAPPER_OUT") > $1)); }

# swapper_start [OPTION...] STEP...: 24 MiB under a limit of 12, filled and waiting for
# swapper_next. Sets SWAPPER_PID and SWAPPER_OUT. SWAPPER_CGROUP may name its cgroup.
swapper_start() {
	local options=()
	while [[ $1 == --* ]]; do options+=("$1") && shift; done
	lab_memory 12 "${SWAPPER_CGROUP:-}"
	# At memory.max, Linux 6.12 now and then kills a swapper of shared memory.
	if [[ -e $MEMCG/memory.high ]]; then
		cp "$MEMCG/memory.max" "$MEMCG/memory.high"
		echo max >"$MEMCG/memory.max"
	fi
	SWAPPER_OUT=$(mktemp "$LAB/swapper.XXXXXX")
	lab_limited swapper "${options[@]}" 24M wait "$@" wait >"$SWAPPER_OUT" &
	SWAPPER_PID=$!
	wait_until 60 swapper_has_taken 0
}

# Ends the present step.
swapper_next() {
	local taken
	taken=$(wc -l <"$SWAPPER_OUT")
	kill -USR1 "$SWAPPER_PID"
	wait_until swapper_has_taken "$taken"
}

# vmstat_count NAME
vmstat_count() { sed -n "s/^$1 //p" /proc/vmstat; }
