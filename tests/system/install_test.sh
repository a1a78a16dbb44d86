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

# Sets DEB.
find_package() {
	local version
	version=$("$PAGEPILOT" --version)
	DEB=$BUILD/pagepilot_${version#* }_$(dpkg --print-architecture).deb
	[[ -e $DEB ]] || fail "$DEB is missing: run make deb"
}

test_the_package_is_clean_and_runs() {
	require lintian
	find_package
	assert_status 0 lintian --allow-root --fail-on error,warning "$DEB"
	dpkg-deb --raw-extract "$DEB" "$LAB/root"
	assert_tunes "$LAB/root/usr/bin/pagepilot" "$LAB/root/lib/systemd/system/pagepilot.service"
}

# Sets SYSTEM to a view of this machine whose changes go to $LAB/changes/upper. It seems to run
# systemd, but its systemctl only notes what it is asked, and whether the binary was there then.
scratch_system() {
	SYSTEM=$LAB/system
	mkdir "$SYSTEM" "$LAB/changes"
	mount -t tmpfs tmpfs "$LAB/changes"
	lab_defer "umount --recursive $SYSTEM; umount $LAB/changes"
	mkdir "$LAB/changes/"{upper,work}
	mount -t overlay -o "lowerdir=/,upperdir=$LAB/changes/upper,workdir=$LAB/changes/work" overlay "$SYSTEM" ||
		skip "the root file system cannot be overlaid"
	[[ -e $SYSTEM/usr/bin/dpkg && -e $SYSTEM/var/lib/dpkg/status ]] || skip "/usr or /var is a mount of its own"
	[[ ! -e $SYSTEM/etc/pagepilot ]] || skip "this machine has pagepilot installed"
	mount -t tmpfs tmpfs "$SYSTEM/dev"
	mknod "$SYSTEM/dev/null" c 1 3
	mount -t tmpfs tmpfs "$SYSTEM/run"
	mkdir -p "$SYSTEM/run/systemd/system"
	rm -f "$SYSTEM/usr/sbin/policy-rc.d" "$SYSTEM/usr/bin/systemctl"
	install /dev/stdin "$SYSTEM/usr/bin/systemctl" <<-'END'
		#!/bin/sh
		echo "$*" $(ls /usr/bin/pagepilot 2>/dev/null) >>/run/asked
	END
}

scratch_dpkg() {
	: >"$SYSTEM/run/asked"
	PATH=/usr/sbin:/usr/bin:/sbin:/bin chroot "$SYSTEM" dpkg --no-triggers "$@"
}

test_the_package_installs_upgrades_and_purges_without_starting_anything() {
	local link
	find_package
	scratch_system
	link=$SYSTEM/etc/systemd/system/multi-user.target.wants/pagepilot.service
	cp "$DEB" "$SYSTEM/run/new.deb"
	scratch_dpkg --install /run/new.deb
	assert_eq "$(chroot "$SYSTEM" /usr/bin/pagepilot --version)" "$("$PAGEPILOT" --version)"
	refute_grep 'start|enable|preset' "$SYSTEM/run/asked"
	refute test -L "$link"

	echo '# mine' >"$SYSTEM/etc/default/pagepilot"
	scratch_dpkg --install /run/new.deb
	assert_grep 'try-restart pagepilot.service' "$SYSTEM/run/asked"
	refute_grep '(^| )(start|restart|stop|enable|preset)' "$SYSTEM/run/asked"
	refute test -L "$link"

	mkdir -p "${link%/*}"
	ln -s /lib/systemd/system/pagepilot.service "$link"
	scratch_dpkg --remove pagepilot
	assert_grep 'stop pagepilot.service /usr/bin/pagepilot$' "$SYSTEM/run/asked"
	refute test -e "$SYSTEM/usr/bin/pagepilot"
	assert file_is "$SYSTEM/etc/default/pagepilot" '# mine'

	install -D /dev/null "$SYSTEM/var/lib/pagepilot/0000000000000001.history"
	scratch_dpkg --purge pagepilot
	assert_eq "$(find "$LAB/changes/upper" -name '*pagepilot*')" '' "what is left"
}

test_the_package_is_not_built_under_another_version_than_the_programs() {
	require dpkg-parsechangelog
	mkdir "$LAB/tree"
	cp -R debian "$LAB/tree"
	sed 's/^VERSION := .*/&.1/' Makefile >"$LAB/tree/Makefile"
	assert_status 2 env -u MAKEFLAGS make -C "$LAB/tree" -f debian/rules --dry-run binary
	assert_contains "$OUTPUT" 'debian/changelog has version'
}

test_make_deb_installs_what_the_package_needs_to_be_built() {
	local needed
	in_tree --dry-run deb | sed -n 's|^tests/deps.sh ||p' | xargs -r cat >"$LAB/installed"
	for needed in build-essential $(sed -n '/^Build-Depends:/,/^[A-Z]/s/^ \([^ ,]*\).*/\1/p' debian/control); do
		assert_grep "^${needed%-compat}\$" "$LAB/installed"
	done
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
