# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# When reclaim in any cgroup meets only dirty pages, even one, the kernel writes out every disk of
# the machine, as sync(2) does. No setting prevents that. So a test that needs its data to stay
# dirty holds this lock exclusively, and tests that may cause such a flush share it. It is one lock
# for the machine, so that it also holds between two runs of the tests.

LAB_FLUSH_LOCK=${LAB_FLUSH_LOCK:-/run/pagepilot-lab.lock}

# lab_may_flush_all_disks: call it before limiting memory, and before a sync without -f.
lab_may_flush_all_disks() { lab_take_flush_lock shared; }

# lab_take_flush_lock shared|exclusive: waits for the lock, and holds it until the test has ended.
lab_take_flush_lock() {
	local held=$LAB/.flush-lock mode='' holder=''
	[[ ! -e $held ]] || read -r mode holder <"$held"
	[[ $mode != "$1" && $mode != exclusive ]] || return 0
	[[ -z $holder ]] || kill "$holder"
	(
		if ! flock --nonblock "--$1" 9; then
			# These tell case.sh not to count the wait against the test's timeout.
			: >"$LAB/.waiting"
			flock "--$1" 9
			mv "$LAB/.waiting" "$LAB/.waited"
		fi
		cd / # so that the holder keeps no scratch disk busy
		# Only this process gets the descriptor, so a daemon that a test leaks cannot keep the lock.
		setsid tail --pid="$LAB_SHELL" --sleep-interval=0.1 --follow /dev/null &>/dev/null &
		echo "$1 $!" >"$held"
	) 9>>"$LAB_FLUSH_LOCK"
}
