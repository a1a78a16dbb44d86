# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What `make install` and `make deb` deliver. The service itself is tested in QEMU.

in_tree() { env -u MAKEFLAGS make --silent --old-file="$BUILD/pagepilot" BUILD="$BUILD" "$@"; }

commands() { "$PAGEPILOT" --help | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p'; }

# assert_tunes BINARY UNIT: far from the checkout, with no more capabilities than the unit grants,
# it gives a slow sequential reader larger requests, and prefetches for a backward one.
assert_tunes() {
	local granted before
	granted=$(sed -n 's/^CapabilityBoundingSet=//p' "$2" | paste -sd ' ' | sed 's/ *CAP_/,+/g')
	printf '#!/bin/sh\nexec setpriv --no-new-privs --bounding-set=-all%s %s "$@"\n' "${granted,,}" "$1" >"$LAB/confined"
	chmod +x "$LAB/confined"
	cd / || exit
	lab_disk cloud 192
	lab_file "$MNT/a" 64
	lab_file "$MNT/b" 16
	chown nobody "$MNT/a" "$MNT/b"
	chmod 600 "$MNT/a" "$MNT/b"
	install "$BUILD/lab/workload" "$LAB/reader"
	lab_memory 256
	PAGEPILOT=$LAB/confined agent_start run
	before=$(lab_read_ios)
	read_as_nobody --pattern reverse --rate 16M "$MNT/b"
	assert_lt $(($(lab_read_ios) - before)) 3000 "requests for 4,096 pages read backwards"
	read_as_nobody --size 64K --loop evict "$MNT/a" &
	wait_until 60 requests_exceed_kib 200
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '.files[] | select(.path == $p) | .cgroup == $c' --arg p "$MNT/a" --arg c "$CGROUP"
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
}

read_as_nobody() { lab_limited setpriv --reuid nobody --regid nogroup --clear-groups "$LAB/reader" "$@" >/dev/null; }

requests_exceed_kib() {
	local bytes ios
	bytes=$(lab_read_bytes) ios=$(lab_read_ios)
	sleep 0.2
	(($(lab_read_bytes) - bytes > ($(lab_read_ios) - ios + 1) * $1 * 1024))
}

test_install_honours_its_folders_runs_and_uninstalls_without_a_trace() {
	local root="$LAB/stage one" unit
	in_tree install DESTDIR="$root" PREFIX=/opt/p
	assert_eq "$(ls "$root") $(ls "$root/opt")" 'opt p' "what is outside the prefix"
	assert_grep '^ExecStopPost=/opt/p/bin/pagepilot restore$' "$root/opt/p/lib/systemd/system/pagepilot.service"
	in_tree uninstall DESTDIR="$root" PREFIX=/opt/p
	assert_eq "$(find "$root" ! -type d -o -name pagepilot)" '' "what is left"

	in_tree install PREFIX="$LAB/usr"
	unit=$LAB/usr/lib/systemd/system/pagepilot.service
	assert_tunes "$LAB/usr/bin/pagepilot" "$unit"
	require systemd-analyze
	assert_status 0 systemd-analyze verify --man=no "$unit"
	assert_eq "$OUTPUT" '' "what systemd says of the unit"
}

test_the_package_is_clean_starts_nothing_and_runs() {
	local version deb
	require lintian
	version=$("$PAGEPILOT" --version)
	deb=$BUILD/pagepilot_${version#* }_$(dpkg --print-architecture).deb
	[[ -e $deb ]] || fail "$deb is missing: run make deb"
	assert_status 0 lintian --allow-root --fail-on error,warning "$deb"
	dpkg-deb --raw-extract "$deb" "$LAB/root"
	assert_eq "$(find "$LAB/root" -name '*.wants')" '' "links that would enable it"
	refute_grep '(invoke|systemctl).* (start|restart|enable|preset)' "$LAB/root/DEBIAN/postinst"
	assert_grep 'if deb-systemd-helper debian-installed' "$LAB/root/DEBIAN/postinst"
	assert_grep 'invoke stop' "$LAB/root/DEBIAN/prerm"
	assert_tunes "$LAB/root/usr/bin/pagepilot" "$LAB/root/lib/systemd/system/pagepilot.service"
}

test_the_man_pages_and_help_cover_every_command_option_and_key() {
	local command word
	require man
	LC_ALL=C MANWIDTH=200 man --warnings --local-file man/pagepilot.8 man/pagepilot-policy.5 >"$LAB/man" 2>"$LAB/warnings"
	assert_eq "$(<"$LAB/warnings")" ''
	assert_ge "$(commands | wc -l)" 10 commands
	for command in $(commands); do
		assert_grep "^ +$command( |\$)" "$LAB/man"
		"$PAGEPILOT" "$command" --help >"$LAB/help"
		assert_grep "^  .*pagepilot $command" "$LAB/help"
		while read -r word _; do
			assert_grep "^ +(-., )?$word( |\$)" "$LAB/man"
		done < <(grep '^  --' "$LAB/help")
	done
	while read -r word _; do
		assert_grep "^ +$word = " "$LAB/man"
		assert_eq "$(completions run --set "$word" | head -n 1)" "$word="
	done < <(agent check --explain / | grep '=')
}

completions() {
	COMP_WORDS=("$PAGEPILOT" "$@") COMP_CWORD=$#
	. dist/pagepilot.bash
	_pagepilot "$PAGEPILOT" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
	printf '%s\n' "${COMPREPLY[@]}"
}

test_completion_offers_commands_their_own_options_and_cgroups() {
	assert_eq "$(completions sta)" status
	assert_eq "$(completions check --ex)" --explain
	assert_eq "$(completions status --ex)" ''
	assert_eq "$(completions check --config-dir "$LAB/pol")" "$CONFIG_DIR"
	lab_cgroup db.service
	assert_eq "$(completions check --explain "${CGROUP%.service}")" "$CGROUP/"
}
