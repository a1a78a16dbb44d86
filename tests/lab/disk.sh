# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Scratch disks. Each new one sets DEV, BDI, DISK and MNT; keep copies to use several at once.
# Helpers act on the latest, or on another with `DISK=$first helper` (`DEV=` for the counters).

# lab_device PROFILE SIZE_MIB: sets DEV (a loop device), BDI (its sysfs folder) and DISK.
lab_device() {
	local model
	case $1 in # latency_us seek_us iops MB/s [channels]
	cloud) model=(1000 0 16000 500) ;;
	cloud-small) model=(1000 0 3000 125) ;;
	hdd) model=(0 8000 100000 150) ;;
	usb) model=(500 0 2000 40) ;;
	parallel) model=(500 0 12000 400 8) ;;
	fast) model=(0 0 0 0) ;;
	host) model=() ;; # no model: a scratch file on the storage that holds $LAB
	*) fail "no disk profile '$1'" ;;
	esac
	DISK=$(mktemp -d "$LAB/.disk.XXXXXX")
	lab_defer "lab_remove_disk $DISK"
	if ((${#model[@]})); then
		slowdisk "$DISK" "$2M" "${model[@]}" || fail "no scratch disk: it needs root, FUSE and make lab"
	else
		truncate --size "$2M" "$DISK/disk"
	fi
	DEV=$(losetup --find --show --direct-io=on "$DISK/disk") || fail "no free loop device"
	BDI=/sys/block/${DEV#/dev/}/bdi
	lab_reset_bdi "$BDI"
}

# A loop device keeps these settings for its next user.
lab_reset_bdi() {
	echo 128 >"$1/read_ahead_kb"
	echo 0 >"$1/min_ratio"
	echo 100 >"$1/max_ratio"
	[[ ! -e $1/strict_limit ]] || echo 0 >"$1/strict_limit"
}

# lab_remove_disk DISK: goes by the backing file, since the number may be someone else's by now.
lab_remove_disk() {
	local device
	for device in $(losetup --noheadings --output NAME --associated "$1/disk"); do
		lab_reset_bdi "/sys/block/${device#/dev/}/bdi"
		losetup --detach "$device"
	done
	! mountpoint -q "$1" || umount --lazy "$1"
}

# lab_disk PROFILE SIZE_MIB [ext4|xfs|btrfs]: lab_device, formatted and mounted on MNT.
lab_disk() {
	local type=${3:-ext4} options=()
	lab_device "$1" "$2"
	# Small disks would get 1 KiB blocks, and lazy initialisation would write during the test.
	[[ $type != ext4 ]] ||
		options=(-b 4096 -N "${LAB_INODES:-16384}" -E 'lazy_itable_init=0,lazy_journal_init=0,nodiscard')
	MNT=$(mktemp -d "$LAB/mnt.XXXXXX")
	lab_control fast
	"mkfs.$type" -q "${options[@]}" "$DEV" >/dev/null || fail "mkfs.$type failed"
	lab_defer "umount --recursive $MNT || umount --lazy $MNT"
	mount -t "$type" -o noatime "$DEV" "$MNT" || fail "cannot mount $type"
	lab_control slow
	[[ $type != btrfs ]] || BDI=/sys/fs/btrfs/$(blkid -p -s UUID -o value "$DEV")/bdi
}

# lab_keep_dirty [PERCENT]: for a test that needs data on MNT to stay dirty. It waits until no other
# test can flush the disk. Every 5 s the kernel also writes out what exceeds a disk's share of the
# background threshold, and a new disk has little or none, so this reserves one (30%).
lab_keep_dirty() {
	local percent=${1:-30} dirty_pages threshold_pages
	lab_take_flush_lock exclusive
	echo "$percent" >"$BDI/min_ratio" || fail "other devices have reserved too much in their min_ratio"
	# The share is no help once the whole machine is over the threshold, as it can be after a build.
	dirty_pages=$(sed -n 's/^nr_dirty //p' /proc/vmstat)
	threshold_pages=$(sed -n 's/^nr_dirty_background_threshold //p' /proc/vmstat)
	((dirty_pages < threshold_pages * (100 - percent) / 200)) || sync -f "$ROOT" "$LAB"
	echo >>"$MNT/.witness"
}

# Whether the kernel flushed such a disk all the same. It starts with the file that has been dirty
# longest: the .witness file that lab_keep_dirty wrote.
lab_was_flushed() {
	local witness
	for witness in "$LAB"/mnt.*/.witness; do
		[[ -e $witness && $(writer "$witness" open=read state | jq .dirty_bytes) == 0 ]] && return
	done
	return 1
}

# lab_control fast|slow|hang|resume|heal, lab_control fail TEXT or speed MB_PER_S: see slowdisk.c.
lab_control() { echo "$*" >"$DISK/control"; }

# Nothing can be killed or unmounted while it waits for a hung disk.
lab_release_disks() {
	local control command
	for control in "$LAB"/.disk.*/control; do
		[[ -e $control ]] || continue
		for command in fast heal resume; do echo "$command" >"$control"; done
	done
}

# lab_fast COMMAND...: runs it, and writes its data out, with the delays of every disk off.
lab_fast() {
	local status=0 control mount
	for control in "$LAB"/.disk.*/control; do [[ ! -e $control ]] || echo fast >"$control"; done
	"$@" || status=$?
	for mount in "$LAB"/mnt.*; do ! mountpoint -q "$mount" || sync -f "$mount"; done
	for mount in "$LAB"/mnt.*; do [[ ! -e $mount/.witness ]] || echo >>"$mount/.witness"; done
	for control in "$LAB"/.disk.*/control; do [[ ! -e $control ]] || echo slow >"$control"; done
	return "$status"
}

# lab_file PATH SIZE_MIB: zeros, on the disk and not in the cache.
lab_file() {
	lab_fast dd if=/dev/zero of="$1" bs=1M count="$2" conv=fsync status=none
	lab_evict "$1"
}

# lab_evict FILE...: drops their clean, unmapped pages.
lab_evict() {
	local file
	for file; do dd if="$file" iflag=nocache count=0 status=none; done
}

# lab_page_out FILE [BYTES]: reads that much of it, by default all, and has reclaim evict it as DAMON would.
# No fault may miss: on Linux 7.2 the agent would then stop trusting PG_referenced in that file.
lab_page_out() {
	/usr/bin/python3 -S - "$1" "${2:-0}" <<-END
		import mmap, os, sys
		MADV_PAGEOUT = 21
		with open(sys.argv[1], "rb") as file:
		    mapped = mmap.mmap(file.fileno(), int(sys.argv[2]), prot=mmap.PROT_READ)
		    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
		    os.pread(file.fileno(), len(mapped), 0)
		    mapped[::mmap.PAGESIZE]
		    mapped.madvise(MADV_PAGEOUT)
	END
}

# lab_cached_bytes FILE...
lab_cached_bytes() {
	fincore --bytes --noheadings --output RES "$@" | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# lab_loaded_bytes FILE...: what has been read into the cache, even if reclaim has taken it since.
# Proactive reclaim (DAMON) can take a page at any moment, however new it is.
lab_loaded_bytes() {
	local before cached after
	# A page that is evicted between the two counts would be in both, or in neither.
	while :; do
		before=$(reclaimed "$@")
		cached=$(lab_cached_bytes "$@")
		after=$(reclaimed "$@")
		((before != after)) || break
	done
	echo $((cached + before))
}

# Skips a test that needs random page faults to go on wasting readahead. Since Linux 7.2 the kernel
# stops read-around after about 100 of them. Call it while read_ahead_kb is still 128.
lab_require_lasting_read_around() {
	local cached_bytes
	truncate --size 1G "$MNT/.holes"
	lab_fast workload --pattern random --method mmap --bytes 1600K "$MNT/.holes" >/dev/null
	cached_bytes=$(lab_cached_bytes "$MNT/.holes")
	rm "$MNT/.holes"
	((cached_bytes > 200 * 131072)) || skip "this kernel stops read-around by itself under random faults"
}

# The block layer's own counts for DEV. They do not start at 0: take differences.
lab_device_stat() {
	local fields
	read -ra fields <"/sys/class/block/${DEV#/dev/}/stat"
	echo $((fields[$1] * $2))
}
lab_read_ios() { lab_device_stat 0 1; }
lab_read_bytes() { lab_device_stat 2 512; }
lab_written_bytes() { lab_device_stat 6 512; }
