# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The installed unit, unscoped and in its sandbox: tests/vm/run.sh --systemd tests/run.sh -d tests/vm
# lab: shared-mounts
# lab: timeout 200

. "$ROOT/tests/lab/prefetch.sh"
. "$ROOT/tests/lab/swap.sh"
. "$ROOT/tests/lab/writes.sh"

POLICY=/etc/pagepilot/policy.d/test.conf

install_unit() {
	[[ ${VM_GUEST:-} && -d /run/systemd/system ]] || skip "it installs a service, so it needs a --systemd guest"
	make --silent --old-file="${BUILD#"$ROOT"/}/pagepilot" install BUILD="${BUILD#"$ROOT"/}"
	install -m 755 "$BUILD"/lab/{workload,writer} /usr/local/bin/
	mkdir -p "${POLICY%/*}"
	AGENT_LOG=$LAB/agent-journal.log
	journalctl --follow --lines=0 --output=cat --unit=pagepilot >"$AGENT_LOG" &
	lab_defer "systemctl stop pagepilot"
}

# start_service NAME COMMAND...: as databases are run, with a user and mounts of its own.
start_service() {
	cat >"/run/systemd/system/$1.service" <<-END
		[Service]
		User=daemon
		PrivateMounts=yes
		Delegate=yes
		StandardOutput=truncate:$LAB/$1.out
		ExecStart=${*:2}
	END
	lab_defer "systemctl stop $1"
	systemctl start "$1"
}

# private_file PATH MIB: one that only the services' user can reach.
private_file() {
	lab_file "$1" "$2"
	chown daemon "$1"
	chmod 600 "$1"
}

property() { systemctl show --value --property "$2" "$1"; }
logged() { wait_until 30 grep -Eq -- "$1" "$AGENT_LOG"; }

every_setting() {
	grep -sH '' /sys/class/bdi/*/{read_ahead_kb,strict_limit,max_ratio} /proc/sys/vm/page-cluster || true
}

# The size of the requests that reach the disk shows the window of the one stream on it.
requests_are() {
	local bytes ios
	bytes=$(lab_read_bytes) ios=$(lab_read_ios)
	has_read_some() { (($(lab_read_ios) >= ios + 4)); }
	wait_until has_read_some
	lab_compare $((($(lab_read_bytes) - bytes) / ($(lab_read_ios) - ios) / 1024)) "$2" "a $1 b"
}

write_policy() {
	cat >"$POLICY" <<-END
		[default]
		readahead = keep
		swap_readahead = 5
		[cgroup /system.slice/scan.service]
		readahead = $1
		[cgroup /system.slice/backup.service]
		write_behind = append
		write_behind_window = 2M
		write_behind_throttle = on
		[device $SPARE_DEV]
		readahead = 2M
	END
}

# The reader's own process asks the disk for little of what it reads.
check_prefetched() {
	local name=$1 pid
	lab_evict "$MNT/backward"
	start_service "$name" workload --pattern reverse --size 16K --rate 8M --hold "${@:2}" "$MNT/backward"
	wait_until 30 test -s "$LAB/$name.out"
	pid=$(property "$name" MainPID)
	assert_lt "$(awk '$1 == "read_bytes:" { print $2 }' "/proc/$pid/io")" $((4 << 20)) "what $name fetched itself"
	systemctl stop "$name"
}

check_tree_prefetched() {
	mkdir "$MNT/tree"
	lab_fast split --bytes 8K <(head -c 4M /dev/zero) "$MNT/tree/"
	lab_fast sync -f "$MNT"
	echo 1 >/proc/sys/vm/drop_caches
	start_service search grep -rc x "$MNT/tree"
	logged 'prefetch_trees of .*/tree: on ended: .* of [0-9]{3,} files'
}

# Left to itself, the kernel would keep these few megabytes dirty for 30 s.
check_written_behind() {
	local before_bytes
	install -d -m 700 -o daemon "$MNT/backup"
	before_bytes=$(lab_written_bytes)
	start_service backup writer "$MNT/backup/dump" open=create rate=16M write=12M \
		"say=$MNT/backup/done" hold
	wait_until test -e "$MNT/backup/done"
	logged "write_behind of $MNT/backup/dump: off -> append"
	wait_until 10 written_since "$before_bytes" $((8 * MIB))
	[[ ! -e $BDI/strict_limit ]] || logged "dirty_limit of .*: off -> "
	systemctl stop backup
	wait_until 10 written_since "$before_bytes" $((12 * MIB))
}

test_the_service_tunes_reloads_survives_sigkill_and_leaves_every_setting_as_it_was() {
	local before spare_bdi first_pid
	install_unit
	lab_device fast 8
	SPARE_DEV=$DEV spare_bdi=$BDI
	lab_swap_begin
	lab_swapon "$DEV"
	lab_disk cloud 128
	private_file "$MNT/forward" 48
	private_file "$MNT/backward" 8
	before=$(every_setting)
	write_policy 512K

	systemctl start pagepilot || fail "$(journalctl --sync && journalctl --output=cat --unit=pagepilot)"
	wait_until file_is "$spare_bdi/read_ahead_kb" 2048
	wait_until file_is "$PAGE_CLUSTER" 5
	check_prefetched backward
	check_prefetched mapped --method mmap --close
	check_tree_prefetched
	check_written_behind

	start_service scan workload --size 16K --rate 8M --loop evict "$MNT/forward"
	wait_until requests_are '>' 400
	assert_contains "$(pagepilot status)" "window of $MNT/forward: 128 KiB -> 512 KiB"

	pagepilot pause
	assert_eq "$(every_setting)" "$before" "every setting in a pause"
	systemctl restart pagepilot
	assert_contains "$(property pagepilot StatusText)" Paused
	assert_eq "$(every_setting)" "$before" "every setting after a restart in a pause"
	pagepilot resume
	assert_contains "$(property pagepilot StatusText)" Tuning
	wait_until requests_are '>' 400

	write_policy 32K
	systemctl reload pagepilot
	wait_until requests_are '<' 40
	echo 'readahead = much' >>"$POLICY"
	refute systemctl --quiet reload pagepilot
	logged 'reload refused'
	write_policy 512K

	first_pid=$(property pagepilot MainPID)
	kill -KILL "$first_pid"
	logged 'read_ahead_kb of .*2048 -> 128'
	wait_until 30 systemctl --quiet is-active pagepilot
	assert_ne "$(property pagepilot MainPID)" "$first_pid" "the main process"
	assert_eq "$(property pagepilot NRestarts)" 1 "the number of restarts"
	wait_until requests_are '>' 400

	systemctl stop pagepilot
	assert_eq "$(property pagepilot Result)" success "the unit's result"
	assert_eq "$(every_setting)" "$before" "every setting"
	wait_until requests_are '<' 160
	assert requests_are '>' 100
	assert_eq "$(ls -A /run/pagepilot 2>/dev/null)" "" "what is left in the state folder"
	refute_grep 'cannot|denied|not permitted|Read-only|will be lost' "$AGENT_LOG"
}

test_a_units_stop_is_not_delayed_or_failed_by_a_worker_that_hangs() {
	install_unit
	lab_disk cloud 128
	private_file "$MNT/a" 64
	printf '[default]\nreadahead = keep\nswap_readahead = keep\n' >"$POLICY"
	systemctl start pagepilot
	AGENT_PID=$(property pagepilot MainPID)
	# The reader will wait for the disk too, which only a signal that it does not handle interrupts.
	mkdir -p /run/systemd/system/strided.service.d
	printf '[Service]\nKillSignal=SIGHUP\n' >/run/systemd/system/strided.service.d/signal.conf
	start_service strided workload "${HANGING_READER[@]}" "$MNT/a"
	wait_until has_worker
	assert_grep strided.service "/proc/$WORKER/cgroup"
	assert_eq "$(<"/proc/$WORKER/oom_score")" 0 "the worker's OOM score"

	systemctl set-property --runtime strided TasksMax=2
	wait_until 2 file_is /sys/fs/cgroup/system.slice/strided.service/pids.current 1
	systemctl set-property --runtime strided TasksMax=1000
	wait_until 30 has_worker

	hang_worker
	assert timeout 5 systemctl stop strided
	assert_eq "$(property strided Result)" success "the unit's result"
	assert lab_running "$WORKER"
	lab_control resume
}
