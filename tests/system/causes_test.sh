# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Everyday jobs that wait for a cold disk, and the cause that a report gives for each.

. "$ROOT/tests/lab/trees.sh"
. "$ROOT/tests/lab/findings.sh"

PYTHON=(/usr/bin/python3 -S)

test_walks_wait_for_many_small_files_unless_they_are_cached() {
	lab_disk cloud 64
	make_tree "$MNT/src" 10 60 6000
	remount
	observe grep -rc '' "$MNT/src"
	assert_kinds many-small-files
	assert_cause grep many-small-files
	assert_says summary "under $MNT/src"
	assert_says evidence "600 files"
	assert_says advice "'pagepilot run'"
	observe grep -rc '' "$MNT/src"
	assert_kinds
	remount
	observe sh -c "tar cf - -C $MNT src | wc -c"
	assert_kinds many-small-files
	remount
	observe "${PYTHON[@]}" -c "import glob, random
names = glob.glob('$MNT/src/*/*'); random.shuffle(names)
for name in names: open(name, 'rb').read()"
	assert_kinds many-small-files
}

test_importing_modules_is_a_slow_start_and_archiving_them_is_not() {
	local import="import importlib
for m in range(50):
    for p in range(10): importlib.import_module(f'p{p}.m{m}')"
	lab_disk cloud 64
	lab_fast "${PYTHON[@]}" -c "import os
for p in range(10):
    os.mkdir(f'$MNT/p{p}')
    for m in range(50): open(f'$MNT/p{p}/m{m}.py', 'w').write('x = 1')"
	remount
	observe env PYTHONPATH="$MNT" "${PYTHON[@]}" -B -c "$import"
	assert_kinds slow-start
	assert_cause python3 slow-start
	observe env PYTHONPATH="$MNT" "${PYTHON[@]}" -B -c "$import"
	assert_kinds
	remount
	observe sh -c "tar cf - -C $MNT . | wc -c"
	assert_kinds many-small-files
}

test_an_index_scan_has_scattered_reads_and_an_advised_scan_a_harmful_hint() {
	require sqlite3
	lab_disk cloud 64
	lab_fast sqlite3 "$MNT/db" "pragma journal_mode=off; create table t(h text); create unique index i on t(h);
		with recursive c(n) as (select 1 union all select n + 1 from c where n < 40000)
		insert into t select hex(randomblob(32)) from c" >/dev/null
	lab_file "$MNT/a" 1
	remount
	observe sqlite3 "$MNT/db" "select h from t order by h"
	assert_kinds scattered-reads
	assert_cause sqlite3 scattered-reads
	assert_says advice prefetch_scattered
	observe sqlite3 "$MNT/db" "select h from t order by h"
	assert_kinds
	observe workload --method mmap --advise random "$MNT/a"
	assert_kinds harmful-hint
	assert_cause workload harmful-hint
}

test_shuffled_slices_of_a_mapping_are_explained() {
	lab_disk cloud 128
	lab_file "$MNT/shard" 96
	observe "${PYTHON[@]}" -c "import mmap, random
f = open('$MNT/shard', 'rb'); m = mmap.mmap(f.fileno(), 0, prot=mmap.PROT_READ)
for k in random.Random(1).sample(range(96), 96): m[k << 20:(k + 1) << 20]"
	assert_kinds small-window
	assert_cause python3 small-window
}

test_streams_that_share_a_seeking_disk_need_a_larger_window() {
	lab_disk hdd 128
	lab_file "$MNT/videos" 96
	observe workload --streams 8 --own-descriptors --method sendfile --size 64K --bytes 24M "$MNT/videos"
	assert_kinds small-window
}

test_a_report_says_why_nothing_can_help_or_that_little_is_waited() {
	lab_disk cloud 64
	lab_file "$MNT/a" 8
	agent_start report --duration 600
	workload --method direct --bytes 1M "$MNT/a" >/dev/null
	agent_stop
	assert_grep O_DIRECT "$AGENT_OUT"
	assert_contains "$(tr -s '\n' ' ' <"$AGENT_OUT")" "bypasses the page cache"
	agent report --duration 0.1 >"$LAB/idle"
	assert_contains "$(tr -s '\n' ' ' <"$LAB/idle")" "nothing to tune"
}

# The daemon keeps AGENT_PID, so the report is started by hand.
report_beside_daemon() {
	local report
	"$PAGEPILOT" report --json --device "$DEV" --state-dir "$STATE_DIR" --duration 600 \
		>"$LAB/beside" 2>"$LAB/beside.log" &
	report=$!
	wait_until grep -q ready "$LAB/beside.log"
	workload --pattern reverse --evict "$MNT/a" >/dev/null
	kill "$report"
	wait "$report"
	rm "$LAB/beside.log"
	refute_grep "pagepilot run" "$LAB/beside"
}

test_a_report_beside_a_daemon_says_why_that_does_not_help() {
	lab_disk cloud 64
	lab_file "$MNT/a" 1
	agent_start run --set prefetch=off
	report_beside_daemon
	assert_json "$LAB/beside" '.findings[0].advice | contains("policy")'
	agent pause
	report_beside_daemon
	assert_json "$LAB/beside" '.findings[0].advice | contains("The daemon is paused")'
	agent resume
	agent_stop
}
