# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# A policy in a ConfigMap's volume, which is updated as the kubelet's atomic writer does it.

. "$ROOT/tests/lab/policy.sh"

# The kubelet writes to VOLUME, and the container sees it read-only at CONFIG_DIR.
make_volume() {
	VOLUME=$LAB/pods/volume
	install -d -m 750 "$LAB/pods"
	install -d -m 777 "$VOLUME"
	mount --bind -o ro "$VOLUME" "$CONFIG_DIR"
	lab_defer "umount $CONFIG_DIR"
}

# stage KEY TEXT [KEY TEXT]...: writes the next version, NEW.
stage() {
	NEW=$(mktemp -d "$VOLUME/..$(date -u +%Y_%m_%d_%H_%M_%S).XXXXXXXXX")
	chmod 755 "$NEW"
	while (($#)); do
		printf '%b\n' "$2" | install -m 644 /dev/stdin "$NEW/$1"
		shift 2
	done
}

swap_link() {
	OLD=$(readlink "$VOLUME/..data" || true)
	ln -s "${NEW##*/}" "$VOLUME/..data_tmp"
	mv -T "$VOLUME/..data_tmp" "$VOLUME/..data"
}

# Older kubelets do this before swap_link, and newer ones after it.
link_keys() {
	local key
	for key in "$NEW"/*; do
		[[ -L $VOLUME/${key##*/} ]] || ln -s "..data/${key##*/}" "$VOLUME/${key##*/}"
	done
}

remove_old() {
	find "$VOLUME" -maxdepth 1 -xtype l -delete
	[[ ! $OLD ]] || rm -r "${VOLUME:?}/$OLD"
}

publish() { stage "$@" && swap_link && link_keys && remove_old; }

test_each_update_is_loaded_once_and_whole_at_whichever_step_the_agent_looks() {
	lab_disk fast 64
	make_volume
	publish a.conf "[device $DEV]\nreadahead = 256K"
	agent_start run
	wait_until file_is "$BDI/read_ahead_kb" 256

	# The new key has no link yet, and the link of the removed one leads nowhere.
	stage b.conf "[device $DEV]\nreadahead = 512K"
	swap_link
	wait_until file_is "$BDI/read_ahead_kb" 512
	link_keys
	remove_old

	# The link of the new key leads nowhere yet.
	stage b.conf "[device $DEV]\nreadahead = 512K" c.conf "[device $DEV]\nreadahead = 1M"
	link_keys
	DEV='' assert_status 0 agent check
	assert_contains "$OUTPUT" "valid: 1 file,"
	swap_link
	remove_old
	wait_until file_is "$BDI/read_ahead_kb" 1024

	publish b.conf '[default]\nreadahead = fast'
	agent_wait_log "reload refused, the old policy stays in force: $CONFIG_DIR/b.conf:2: readahead takes"
	assert_eq "$(<"$BDI/read_ahead_kb")" 1024 "read_ahead_kb under the old policy"
	publish b.conf '[default]\nreadahead = keep'
	wait_until file_is "$BDI/read_ahead_kb" 128
	assert_eq "$(reloads)" 3 "the number of reloads"
	assert_eq "$(grep -c 'reload refused' "$AGENT_LOG")" 1 "the number of refusals"
	refute_grep warning "$AGENT_LOG"
}

assert_unsafe() {
	assert_status 2 agent check "${@:2}"
	assert_contains "$OUTPUT" "$1"
}

test_only_a_read_only_volume_of_roots_files_may_be_writable_by_all() {
	make_volume
	touch "$VOLUME/plain.conf"
	assert_unsafe "$CONFIG_DIR is writable"
	publish a.conf '[default]\nprefetch = off'
	assert_status 0 agent check
	assert_contains "$OUTPUT" "valid: 2 files,"
	assert_unsafe "$VOLUME is writable" --config-dir "$VOLUME"
	# A read-only file system above it, as under systemd's ProtectSystem=, is not enough.
	mount --bind --mkdir -o ro "$LAB/pods" "$LAB/above"
	lab_defer "umount $LAB/above"
	assert_unsafe "$LAB/above/volume is writable" --config-dir "$LAB/above/volume"

	# What a pod's fsGroup does.
	chgrp -hR 2000 "$VOLUME"
	chmod g+s "$VOLUME" "$NEW"
	assert_status 0 agent check

	chmod o+w "$NEW/a.conf"
	assert_unsafe "a.conf is writable"
	chmod o-w "$NEW/a.conf"
	chown nobody "$VOLUME/plain.conf"
	assert_unsafe "plain.conf belongs to user"
	rm "$VOLUME/plain.conf"
	chown --no-dereference nobody "$VOLUME/..data"
	assert_unsafe "$CONFIG_DIR is writable"
}
