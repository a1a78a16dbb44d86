# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034,SC2119,SC2120 # the tests use the variables, and give the options
# Cold starts of a small program under an agent that keeps a history.

HISTORY=$LAB/history
START_FILES=100
# Of each file the program uses 8 KiB. With UNUSED it has another 64 KiB read, and never uses them.
START_BYTES=$((START_FILES * 8192))
PYTHON=(/usr/bin/python3 -S)

# make_program NAME: the script $LAB/NAME.py, and its files in $MNT/NAME. It reads the first FILES
# of them, in FOLDER if that is set. With GATE, it waits for that path after the first one. It
# prints the bytes that it had to fetch itself from then on.
make_program() {
	mkdir "$MNT/$1"
	lab_fast split --bytes 256K --numeric-suffixes --suffix-length 2 <(head -c $((START_FILES * 256))K /dev/zero) "$MNT/$1/"
	cat >"$LAB/$1.py" <<-END
		import os, time
		def fetched(): return int(open("/proc/self/io").read().split()[9]) if os.path.exists("/proc/self") else 0
		for index in range(int(os.environ.get("FILES", $START_FILES))):
		    try: fd = os.open(f"{os.environ.get('FOLDER', '$MNT/$1')}/{index:02}", os.O_RDONLY | os.O_NONBLOCK)
		    except OSError: continue
		    if os.fstat(fd).st_size: os.pread(fd, 8192, 65536)
		    if "UNUSED" in os.environ: os.posix_fadvise(fd, 131072, 65536, os.POSIX_FADV_WILLNEED)
		    os.close(fd)
		    while not os.path.exists(os.environ.get("GATE", "/")): time.sleep(0.01)
		    if not index: before = fetched()
		print(fetched() - before)
	END
}

# boot [OPTION]...: as after a reboot. Stops any agent, remounts the disk and starts a new one, in
# which only history acts.
boot() {
	[[ ! ${AGENT_PID:-} ]] || lab_gone "$AGENT_PID" || agent_stop
	lab_fast umount "$MNT"
	lab_fast mount -o "${MOUNT_OPTIONS:-noatime}" "$DEV" "$MNT"
	agent_start run --history-dir "$HISTORY" --set readahead=keep --set prefetch_scattered=off \
		--set prefetch_trees=off "$@"
}

# learn COMMAND...: a first start.
learn() {
	boot
	"$@" >/dev/null
	agent_wait_log 'history of .*: learned its'
}

# start_gated COMMAND...: starts it, held after its first file. finish_gated lets it go on, and sets
# FETCHED to what it then read from the disk itself, less what reclaim had taken from under it.
start_gated() {
	rm -f "$LAB/gate"
	GATE=$LAB/gate "$@" >"$LAB/fetched" &
	GATED_PID=$!
}

finish_gated() {
	local files lost_bytes
	mapfile -t files < <(find "$MNT" -type f)
	lost_bytes=$(reclaimed "${files[@]}")
	touch "$LAB/gate"
	wait "$GATED_PID"
	FETCHED=$(<"$LAB/fetched")
	FETCHED=$((FETCHED > lost_bytes ? FETCHED - lost_bytes : 0))
}

await_replay() { agent_wait_log "replay of .* ended: ${1:-it is complete}"; }

# remembered FILTER: passes if jq finds it true of `pagepilot history --json`.
remembered() {
	agent history --history-dir "$HISTORY" --json >"$LAB/remembered"
	json_true "$LAB/remembered" "$@"
}
