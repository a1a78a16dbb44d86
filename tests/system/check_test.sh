# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# `pagepilot check`: policy files on disk, and the devices that paths lead to.

# assert_explains CGROUP KEY VALUE ORIGIN [OPTION...]
assert_explains() {
	agent check --explain "$1" "${@:5}" >"$LAB/explained"
	assert_grep "^  $2 += $3 +# $4\$" "$LAB/explained"
}

assert_refused() {
	assert_status 2 agent check "${@:2}"
	assert_contains "$OUTPUT" "$1"
}

# assert_bdis PATH SYSFS_FOLDER...: the path leads to the bdis that the kernel links there.
assert_bdis() {
	local names
	names=$(realpath "${@:2}" | sed 's|.*/||' | paste -sd ' ')
	assert_status 0 agent check --explain / --device "$1"
	assert_contains "$OUTPUT" " ($names)"
}

test_files_apply_in_name_order_and_each_value_names_its_line() {
	printf '[default]\nreadahead_max = 2M\n[cgroup /a]\nprefetch = off\n' >"$CONFIG_DIR/10-a.conf"
	printf '# later\r\n[default]\r\nreadahead_max = 4 MiB' | iconv -t UTF-16 >"$CONFIG_DIR/9-b.conf"
	echo nonsense | tee "$CONFIG_DIR/.draft.conf" >"$CONFIG_DIR/c.conf.dpkg-old"
	assert_explains /a/b/ readahead_max 4M "$CONFIG_DIR/9-b.conf:3"
	assert_explains /a/b/ prefetch off "$CONFIG_DIR/10-a.conf:4"
	assert_explains /b prefetch auto built-in
	assert_explains /a readahead_max 1M --set --set readahead_max=1024k
	assert_explains /a prefetch off "$CONFIG_DIR/10-a.conf:4" --set prefetch=on
}

test_the_line_that_turned_prefetch_off_or_capped_the_budget_is_named() {
	printf '%s\n' '[cgroup /a]' 'prefetch = off' 'prefetch_trees = auto' 'latency_budget = 0.5 s' \
		"[device $LAB/disk]" 'latency_budget = 1500us' >"$CONFIG_DIR/a.conf"
	assert_explains /a prefetch_trees off "$CONFIG_DIR/a.conf:2"
	assert_explains /a prefetch_scattered off "$CONFIG_DIR/a.conf:2"
	assert_explains /b prefetch_scattered auto built-in
	assert_explains /a latency_budget 500ms "$CONFIG_DIR/a.conf:4"
	assert_explains /a latency_budget 1500us "$CONFIG_DIR/a.conf:6"
	assert_explains /b latency_budget off --set --set latency_budget=off
	assert_refused "--set: latency_budget: '2m' is out of range: give 10us to 10s" --set latency_budget=2m
}

test_files_that_are_skipped_or_empty_are_named() {
	local name
	printf '[default]\nprefetch = off\n' >"$CONFIG_DIR/a.conf"
	touch "$CONFIG_DIR"/{.a.conf.swp,.#a.conf}
	assert_status 0 agent check
	refute_grep warning <(echo "$OUTPUT")
	touch "$CONFIG_DIR"/{50-db.ini,50-db,50-db.CONF,.50-db.conf,b.conf}
	mkdir "$CONFIG_DIR/more"
	assert_status 0 agent check
	for name in 50-db.ini 50-db 50-db.CONF more; do
		assert_contains "$OUTPUT" "$CONFIG_DIR/$name is skipped: only files whose names end in .conf"
	done
	assert_contains "$OUTPUT" "$CONFIG_DIR/.50-db.conf is skipped: hidden"
	assert_contains "$OUTPUT" "$CONFIG_DIR/b.conf sets no value"
	touch "$CONFIG_DIR"/z{01..20}
	assert_status 0 agent check
	assert_contains "$OUTPUT" '9 more files are skipped'
}

test_a_cgroup_section_that_matches_nothing_is_named_with_the_near_match() {
	local unit=db$SRANDOM$SRANDOM
	lab_cgroup "a\\x2db.slice/$unit.service"
	printf '[cgroup %s]\nprefetch = off\n' "/$unit.service" "/$unit-unlike" >"$CONFIG_DIR/a.conf"
	assert_status 0 agent check
	assert_contains "$OUTPUT" "a.conf:1: [cgroup /$unit.service] matches no cgroup at present; did you mean ${CGROUP/\\x2d/-}?"
	assert_contains "$OUTPUT" "a.conf:3: [cgroup /$unit-unlike] matches no cgroup at present; it applies once"
	printf '[cgroup %s]\nprefetch = off\n' / "$CGROUP" "/*/a-b.slice/db*" >"$CONFIG_DIR/a.conf"
	assert_status 0 agent check
	refute_grep warning <(echo "$OUTPUT")
}

test_values_that_turn_readahead_off_or_do_nothing_are_pointed_out() {
	assert_status 0 agent check --set readahead=0 --set write_behind_throttle=on
	assert_contains "$OUTPUT" "--set: readahead = 0 turns the kernel's readahead off for every device"
	assert_contains "$OUTPUT" "--set: write_behind_throttle does nothing"
	assert_status 0 agent check --set readahead=4Mi --set write_behind_throttle=on --set write_behind=append
	refute_grep warning <(echo "$OUTPUT")
}

test_a_device_section_is_explained_whether_or_not_the_device_exists() {
	printf '[device %s]\nreadahead = keep\n[cgroup /]\nreadahead = 1M\n' "$LAB/disk" >"$CONFIG_DIR/a.conf"
	assert_explains / readahead 1M "$CONFIG_DIR/a.conf:4"
	assert_explains / readahead keep "$CONFIG_DIR/a.conf:2"
	lab_disk fast 32
	assert_explains / readahead 1M "$CONFIG_DIR/a.conf:4" --device "$MNT"
	ln -s "$DEV" "$LAB/disk"
	assert_explains / readahead keep "$CONFIG_DIR/a.conf:2" --device "$MNT"
}

test_bad_files_and_options_are_refused_with_their_cause() {
	assert_refused "$LAB/none: No such file" --config-dir "$LAB/none"
	assert_refused "--set: unknown key 'prefech'; did you mean 'prefetch'?" --set prefech=off
	assert_refused "--set: expected KEY=VALUE" --set prefetch
	assert_refused "--explain takes" --explain db.service
	printf '[default]\nreadahead = 128\n' >"$CONFIG_DIR/a.conf"
	assert_refused "$CONFIG_DIR/a.conf:2: readahead: '128' has no unit"
	printf '[default]\n\033[2J = 1\n' >"$CONFIG_DIR/a.conf"
	assert_refused "unknown key '\\x1b[2J'"
	head -c 600K /dev/zero | tr '\0' '#' >"$CONFIG_DIR/a.conf"
	assert_refused "a.conf:1: the file is too large"
	rm "$CONFIG_DIR/a.conf"
	mkfifo "$CONFIG_DIR/a.conf"
	assert_refused "a.conf: not a regular file"
}

test_policy_that_another_user_could_write_or_replace_is_refused() {
	local folder=$LAB/above/policy.d place
	mkdir -p "$folder" "$LAB/elsewhere"
	touch "$folder/a.conf" "$LAB/elsewhere/b"
	ln -s ../../elsewhere/b "$folder/b.conf"
	for place in "$folder/a.conf" "$folder" "$LAB/above" "$LAB/elsewhere" "$LAB/elsewhere/b"; do
		chmod g+w "$place"
		assert_refused "$place is writable by users other than root" --config-dir "$folder"
		chmod g-w,o+w "$place"
		assert_refused "$place is writable by users other than root" --config-dir "$folder"
		chmod o-w "$place"
		chown nobody "$place"
		assert_refused "$place belongs to user" --config-dir "$folder"
		chown root "$place"
	done
	chmod 1777 "$LAB/above"
	assert_status 0 agent check --config-dir "$folder"
	assert_refused "$LAB/above is writable" --config-dir "$LAB/above"
	ln -s policy.d "$LAB/above/link"
	chown --no-dereference nobody "$LAB/above/link"
	cd "$LAB/above" || exit
	assert_refused "$LAB/above/link belongs to user" --config-dir link
}

test_the_examples_are_valid_and_do_what_they_say() {
	install -m 644 dist/examples/database.conf "$CONFIG_DIR/a.conf"
	assert_explains /system.slice/system-postgresql.slice/postgresql@15-main.service readahead_max 2M '.*a.conf:[0-9]+'
	install -m 644 dist/examples/backup.conf "$CONFIG_DIR/a.conf"
	assert_explains /system.slice/backup-home.service write_behind append '.*a.conf:[0-9]+'
	assert_explains / prefetch_history off '.*a.conf:[0-9]+' --file /var/lib/vault/a/b
	install -m 644 dist/examples/container-host.conf "$CONFIG_DIR/a.conf"
	assert_explains /system.slice/ssh.service readahead keep '.*a.conf:[0-9]+'
	assert_explains /kubepods.slice/kubepods-besteffort.slice/pod readahead_max 128K '.*a.conf:[0-9]+' --pod a/b
	assert_explains /kubepods.slice/kubepods-besteffort.slice/pod readahead_max 16M '.*a.conf:[0-9]+' --pod analytics/loader-0
}

test_the_parser_survives_fuzzing() {
	mkdir "$LAB/corpus"
	assert_status 0 "$BUILD/fuzz/policy" -seed=1 -runs=8000 -dict=tests/fuzz/policy.dict \
		-artifact_prefix="$LAB/" "$LAB/corpus" dist/examples
	assert_contains "$OUTPUT" "Done 8000 runs"
}

test_paths_lead_to_the_bdis_that_govern_them() {
	local btrfs btrfs_bdi member
	lab_disk fast 128 btrfs
	btrfs=$MNT btrfs_bdi=$BDI member=/sys/block/${DEV#/dev/}/bdi
	btrfs -q subvolume create "$btrfs/sub volume"
	touch "$btrfs/sub volume/a"
	assert_bdis "$btrfs/sub volume/a" "$btrfs_bdi" "$member"
	assert_bdis "$DEV" "$btrfs_bdi" "$member"
	assert_bdis "$btrfs_bdi" "$btrfs_bdi"
	assert_bdis "$member/read_ahead_kb" "$member"
	assert_refused "it has no readahead setting" --explain / --device /sys/class/bdi

	lab_disk fast 32
	assert_bdis "$MNT" "$BDI"
	assert_bdis "$DISK/disk" "/sys/class/bdi/$(mountpoint --fs-devno "$DISK")"
	mkdir "$MNT/upper" "$MNT/work" "$LAB/overlay"
	lab_defer "umount $LAB/overlay"
	mount -t overlay -o "lowerdir=$btrfs/sub volume,upperdir=$MNT/upper,workdir=$MNT/work" overlay "$LAB/overlay"
	assert_bdis "$LAB/overlay/a" "$btrfs_bdi" "$member" "$BDI"

	lab_device fast 32
	lab_defer "delpart $DEV 1"
	addpart "$DEV" 1 2048 8192
	assert_bdis "${DEV}p1" "$BDI"
	assert_refused "it has no readahead setting" --explain / --device /proc
}
