# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What the running agent tells others: `status`, and metrics.

. "$ROOT/tests/lab/metrics.sh"

# sample SERIES: its value on the last page.
sample() { grep -F "$1 " "$LAB/page" | grep -v '^#' | sed 's/.* //'; }
sample_reaches() { scrape && lab_compare "$(sample "$1")" "$2" 'a >= b'; }
status_is() { agent status --json >"$LAB/status" && json_true "$LAB/status" "$@"; }

test_status_shows_changes_reasons_and_what_prefetch_achieved() {
	local file
	lab_disk cloud 128
	file=$MNT/$'a\e[2J\nb'
	lab_file "$file" 16
	printf '[device %s]\nreadahead = 256K\n' "$DEV" >"$CONFIG_DIR/a.conf"
	assert_status 1 agent status
	assert_contains "$OUTPUT" 'no agent is running'
	agent_start run
	workload --pattern reverse --rate 16M --hold "$file" >"$LAB/truth" &
	wait_until test -s "$LAB/truth"
	wait_until status_is '.files[] | select(.path == $p) | .prefetch_used_bytes > 0 and .fetched_bytes >= 16 * 1048576' --arg p "$file"
	assert_json "$LAB/status" '.files[] | .prefetch_used_bytes + .prefetch_wasted_bytes <= .prefetched_bytes'
	assert_json "$LAB/status" '.actions[] | select(.setting == "read_ahead_kb") | .in_force and .reason != ""'
	assert file_is "$BDI/read_ahead_kb" 256
	agent status >"$LAB/text"
	assert_grep '^  read_ahead_kb of .*128.* -> 256' "$LAB/text"
	assert_grep '^    outcome: kept' "$LAB/text"
	assert_grep 'MiB .*iB .*B  .*/a\\x1b\[2J\\x0ab$' "$LAB/text"
	refute_grep $'\e' "$LAB/text"
	agent_stop
	refute test -e "$STATE_DIR/control"
}

says_of() { status_is 'any(.files[]; .path == $p and (.tuning | test($words)))' --arg p "$MNT/$1" --arg words "$2"; }

test_the_log_summarises_repeats_and_status_says_why_each_file_is_tuned_or_not() {
	local name
	lab_disk cloud 128
	for name in backward advised forbidden; do lab_file "$MNT/$name" 2; done
	printf '[file %s]\nprefetch = off\n' "$MNT/forbidden" >"$CONFIG_DIR/a.conf"
	AGENT_TERSE=1 agent_start run
	workload --pattern reverse --rate 1M --loop evict "$MNT/backward" >/dev/null &
	workload --pattern reverse --rate 256K --loop evict "$MNT/forbidden" >/dev/null &
	workload --advise random --rate 256K --loop evict "$MNT/advised" >/dev/null &
	wait_until says_of backward '^It is being prefetched.* reads backwards'
	wait_until says_of forbidden 'turned off by policy, from a .file. section .a.conf:2.'
	wait_until says_of advised 'window cannot be changed, since the program has advised random access'
	assert_status 0 agent status
	assert_contains "$OUTPUT" 'a.conf:2'
	wait_until status_is '[.actions[] | select(.setting == "prefetch")] | length >= 2'
	agent_stop
	assert_eq "$(grep -c '^pagepilot: prefetch of .*off -> on' "$AGENT_LOG")" 1 "the lines for a start of prefetch"
	assert_grep '^pagepilot: prefetch for workload: repeats in the last [0-9]+ s: [0-9]+ changed' "$AGENT_LOG"
}

test_only_root_can_ask_even_if_the_socket_is_opened_up() {
	local as_nobody=(setpriv --reuid nobody --regid nogroup --clear-groups "$LAB/pagepilot" status --state-dir "$STATE_DIR")
	lab_device fast 16
	cp "$PAGEPILOT" "$LAB/pagepilot"
	agent_start run
	chmod 755 "$STATE_DIR"
	assert_status 1 "${as_nobody[@]}"
	assert_contains "$OUTPUT" 'only root'
	chmod 666 "$STATE_DIR/control"
	assert_status 1 "${as_nobody[@]}"
	assert_contains "$OUTPUT" 'hung up'
	assert_status 0 agent status
}

test_silent_clients_are_dropped_and_stall_nothing() {
	local silent i fd
	require socat
	lab_device fast 16
	start_with_metrics
	socat -u "UNIX-CONNECT:$STATE_DIR/control" /dev/null &
	silent=$!
	# More than the server takes at once, each stopping in the middle of its request.
	for ((i = 0; i < 40; i++)); do
		exec {fd}<>"/dev/tcp/${METRICS/://}"
		printf 'GET /metr' >&"$fd"
	done
	assert_status 0 agent status
	scrape
	wait "$silent"
	assert_eq "$(get --output /dev/null --write-out '%{http_code}' "http://$METRICS/")" 404
	assert_eq "$(get --output /dev/null --write-out '%{http_code}' --data x "http://$METRICS/metrics")" 405
	agent_stop
}

test_metrics_count_what_was_read_and_name_no_file() {
	local series before name
	lab_disk fast 64
	lab_file "$MNT/secret" 16
	lab_cgroup 'a"b\x2d'
	series="pagepilot_cgroup_fetched_bytes_total{cgroup=\"${CGROUP%/*}/a\\\"b\\\\x2d\"}"
	printf '[device %s]\nreadahead = 256K\n' "$DEV" >"$CONFIG_DIR/a.conf"
	start_with_metrics
	before=$(lab_read_bytes)
	lab_in_cgroup "$CGROUP" workload --size 64K "$MNT/secret" >/dev/null
	wait_until sample_reaches "$series" $((16 << 20))
	# As when a service restarts.
	wait_until rmdir "$CGROUP_DIR"
	mkdir "$CGROUP_DIR"
	lab_in_cgroup "$CGROUP" workload --size 64K --evict "$MNT/secret" >/dev/null
	wait_until sample_reaches "$series" $((32 << 20))
	assert_within "$(sample "$series")" $(($(lab_read_bytes) - before)) 2
	name="{bdi=\"$(<"${BDI%/bdi}/dev")\",device=\"${DEV#/dev/}\"}"
	assert_within "$(sample "pagepilot_device_fetched_bytes_total$name")" $(($(lab_read_bytes) - before)) 2
	wait_until sample_reaches "pagepilot_device_read_ahead_bytes$name" $((256 << 10))
	assert_eq "$(sample 'pagepilot_changes_in_force{setting="read_ahead_kb"}')" 1
	assert_ge "$(sample pagepilot_changes_total)" 1
	assert_gt "$(sample pagepilot_resident_memory_bytes)" 1000000
	refute_grep "secret|$MNT" "$LAB/page"
	assert promtool check metrics <"$LAB/page"
	while read -r name; do
		assert_grep "^# TYPE $name " "$LAB/page"
	done < <(grep -o 'pagepilot_[a-z_]*' dist/alerts.yml)
}

test_the_alert_rules_pass_their_cases() {
	require promtool
	assert_status 0 promtool test rules tests/system/alerts_cases.yml
}

test_a_bad_or_taken_metrics_address_is_refused() {
	local address
	lab_device fast 16
	for address in 9477 : 127.0.0.1: 127.0.0.1:65536 ::1:9477; do
		assert_status 2 agent run --duration 1 --metrics "$address"
		assert_contains "$OUTPUT" '--metrics takes HOST:PORT'
	done
	start_with_metrics
	lab_device fast 16
	assert_status 1 agent run --duration 1 --metrics "$METRICS" --state-dir "$LAB/second"
	assert_contains "$OUTPUT" 'Address already in use'
}
