#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# make.sh NAME...: records a workload as NAME.rec, here. NAME.json gets what the disk and the reader
# counted for themselves, for tests/system/replay_test.sh. Run it as root after `make all lab`.
set -euo pipefail
# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/../lab/lab.sh"

readonly HERE=$ROOT/tests/recordings

# take NAME READ_AHEAD_KB MEMORY_MIB COMMAND...
take() {
	local before
	echo "$2" >"$BDI/read_ahead_kb"
	lab_memory "$3" "$1"
	lab_evict "$MNT"/*.dat
	agent_start record -o "$LAB/new" "${record_options[@]}"
	before=$(lab_read_bytes)
	lab_limited "${@:4}" >"$LAB/printed"
	agent_stop TERM
	[[ $4 == workload ]] || echo '{}' >"$LAB/printed"
	jq -c "{disk_bytes: $(($(lab_read_bytes) - before)), distinct_bytes} | del(.[] | nulls)" \
		"$LAB/printed" >"$HERE/$1.json"
	cat "$LAB/new" >"$HERE/$1.rec"
}

make_table() {
	sqlite3 "$MNT/table.dat" "CREATE TABLE t(x); WITH RECURSIVE n(i) AS
		(SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2400) INSERT INTO t SELECT zeroblob(900) FROM n"
}

lab_disk cloud 1200
lab_file "$MNT/big.dat" 1024
big=$MNT/big.dat
for name; do
	record_options=()
	case $name in
	sequential) take "$name" 128 256 workload --size 64K --bytes 128M "$big" ;;
	interleaved) take "$name" 128 256 workload --streams 16 --size 64K --bytes 96M "$big" ;;
	random-mmap) take "$name" 8192 64 workload --pattern random --method mmap --bytes 200K "$big" ;;
	random-read) take "$name" 128 256 workload --pattern random --bytes 2M "$big" ;;
	strided) take "$name" 128 256 workload --pattern strided --stride 64K --bytes 2M "$big" ;;
	thrashing) take "$name" 4096 32 workload --streams 16 --size 64K --bytes 32M "$big" ;;
	sqlite-descending)
		lab_fast make_table
		take "$name" 128 256 sqlite3 "$MNT/table.dat" \
			'SELECT length(hex(x)) FROM t ORDER BY rowid DESC'
		;;
	version-*)
		[[ ! -e $HERE/$name.rec ]] || fail "$name.rec must never change"
		record_options=(--accesses)
		lab_file "$MNT/small.dat" 1
		lab_file "$MNT/mapped.dat" 1
		take "$name" 128 256 workload --size 64K "$MNT/small.dat" --then --evict --size 64K \
			--then --method mmap "$MNT/mapped.dat" --then --pattern random --bytes 160K "$big"
		;;
	*) fail "no workload '$name'" ;;
	esac
done
