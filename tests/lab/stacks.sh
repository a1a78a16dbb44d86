# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2034 # the variables are for the tests
# Storage stacks on a scratch disk. Each stack_* function sets:
#   FILE       STACK_FILE_MIB of data, not in the cache
#   FILE_NAME  the path by which its reader knows it
#   BDI        the sysfs folder that holds its read_ahead_kb, set to 128
#   SCOPE      a path for --device
# and stack_reader runs a command where FILE_NAME leads to the file.

STACK_FILE_MIB=16
STACK_ENTER=()
# A path that stack_reader's commands can make and see.
STACK_SIGNAL=$LAB/go

# stack_ready FILE BDI
stack_ready() {
	FILE=$1 FILE_NAME=$1 BDI=$2 SCOPE=$1
	echo 128 >"$BDI/read_ahead_kb"
}

stack_reader() { "${STACK_ENTER[@]}" "$@"; }

stack_bdi_name() { basename "$(realpath "$BDI")"; }

# What FUSE and NFS name their bdi after.
stack_mount_bdi() { echo "/sys/class/bdi/$(mountpoint --fs-devno "$1")"; }

# stack_format DEVICE: ext4 on a device that is built on the scratch disk, with the file in it.
stack_format() {
	MNT=$(mktemp -d "$LAB/mnt.XXXXXX")
	lab_fast mkfs.ext4 -q -b 4096 -N 64 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard "$1"
	lab_defer "umount $MNT"
	mount -o noatime "$1" "$MNT"
	lab_file "$MNT/data" "$STACK_FILE_MIB"
}

# stack_plain TYPE SIZE_MIB
stack_plain() {
	lab_disk cloud "$2" "$1"
	lab_file "$MNT/data" "$STACK_FILE_MIB"
	stack_ready "$MNT/data" "$BDI"
}

stack_ext4() { stack_plain ext4 64; }
stack_xfs() { stack_plain xfs 320; }

# A subvolume inside another, of which only the outer one is mounted.
stack_btrfs() {
	local outer=$LAB/outer
	lab_disk cloud 256 btrfs
	lab_fast btrfs -q subvolume create "$MNT/outer"
	lab_fast btrfs -q subvolume create "$MNT/outer/inner"
	lab_defer "umount $outer"
	mount --mkdir -o noatime,subvol=outer "$DEV" "$outer"
	lab_file "$outer/inner/data" "$STACK_FILE_MIB"
	stack_ready "$outer/inner/data" "$BDI"
}

stack_partition() {
	lab_device cloud 64
	lab_defer "delpart $DEV 1"
	addpart "$DEV" 1 2048 $((60 * 2048))
	stack_format "${DEV}p1"
	stack_ready "$MNT/data" "$BDI"
	SCOPE=${DEV}p1
}

stack_device_mapper() {
	local name=${LAB##*/} number
	grep -qw device-mapper /proc/misc || { [[ ${VM_GUEST:-} ]] && modprobe dm-mod; } ||
		skip "this kernel has no device-mapper; the guests have"
	lab_device cloud 64
	lab_defer "dmsetup --noudevsync remove $name"
	dmsetup --noudevsync create "$name" --table "0 $((60 * 2048)) linear $DEV 2048"
	dmsetup mknodes "$name"
	number=$(dmsetup info -c --noheadings -o major,minor "$name")
	stack_format "/dev/mapper/$name"
	stack_ready "$MNT/data" "/sys/class/bdi/$number"
}

# As a container has it: the overlay is the root of another mount namespace, with its own pids.
stack_container() {
	local holder
	stack_ext4
	mkdir -p "$MNT"/{image/srv,upper,work,root}
	mv "$MNT/data" "$MNT/image/srv/data"
	unshare --mount --pid --fork --kill-child bash -ec "$(declare -f stack_container_init)
		stack_container_init ${MNT@Q} ${BUILD@Q}" &
	holder=$!
	wait_until test -e "$MNT/upper/started"
	STACK_ENTER=(nsenter "--mount=/proc/$holder/ns/mnt" "--pid=/proc/$holder/ns/pid_for_children"
		env PATH=/lab:/usr/bin)
	FILE=$MNT/image/srv/data FILE_NAME=/srv/data SCOPE=$DEV STACK_SIGNAL=/go
}

stack_container_init() {
	mount -t overlay -o "lowerdir=$1/image,upperdir=$1/upper,workdir=$1/work" overlay "$1/root"
	cd "$1/root" || exit
	mount --mkdir --bind -o ro /usr usr
	mount --mkdir --bind -o ro "$2/lab" lab
	mount --mkdir -t proc proc proc
	ln -s usr/bin usr/lib usr/lib64 .
	mkdir host dev
	mount --bind /dev dev
	pivot_root . host
	: >/started
	# A namespace's first process gets only the signals that it handles.
	trap exit TERM
	sleep infinity &
	wait
}

stack_fuse() {
	local front=$LAB/fuse
	require bindfs
	stack_ext4
	mkdir "$front"
	lab_defer "umount --lazy $front"
	bindfs -f -o kernel_cache "$MNT" "$front" &
	wait_until mountpoint -q "$front"
	stack_ready "$front/data" "$(stack_mount_bdi "$front")"
}

# The server is the kernel's, and there is one for the machine: hence only in a guest.
stack_nfs() {
	local front=$LAB/nfs
	[[ ${VM_GUEST:-} ]] || skip "an NFS server is machine-wide, so this runs in the guests"
	stack_ext4
	mkdir -p /var/lib/nfs/v4recovery "$front"
	touch /var/lib/nfs/{etab,rmtab}
	modprobe -a nfsd nfsv4
	mount -t nfsd nfsd /proc/fs/nfsd
	exportfs -i -o ro,fsid=0,no_subtree_check,no_root_squash "127.0.0.1:$MNT"
	rpc.mountd --foreground --no-nfs-version 2 --no-nfs-version 3 &
	lab_defer "rpc.nfsd 0; exportfs -ua; exportfs -f; umount /proc/fs/nfsd"
	rpc.nfsd --no-nfs-version 3 --no-udp --host 127.0.0.1 --grace-time 10 --lease-time 10 2
	# Else it opens nothing for that long, in case clients from before a restart come back.
	# Newer kernels refuse this write unless they track clients, so there the test waits it out.
	echo Y 2>/dev/null >/proc/fs/nfsd/v4_end_grace || wait_until file_is /proc/fs/nfsd/v4_end_grace Y
	lab_defer "umount --force $front"
	mount -t nfs4 127.0.0.1:/ "$front"
	stack_ready "$front/data" "$(stack_mount_bdi "$front")"
}

# The cache of a block device lasts only while somebody has it open.
stack_raw_device() {
	lab_device cloud "$STACK_FILE_MIB"
	exec {STACK_HOLD}<"$DEV"
	STACK_READ_BEFORE=$(lab_read_bytes)
	stack_ready "$DEV" "$BDI"
}

# fincore takes a device to be empty; but a raw device has no metadata to add to the disk's count.
stack_cached_bytes() {
	if [[ -b $FILE ]]; then
		echo $(($(lab_read_bytes) - STACK_READ_BEFORE))
	else
		lab_loaded_bytes "$FILE"
	fi
}

# The cached bytes of FILE, once the reads in flight have ended: only then does fincore count them.
stack_settled_bytes() {
	local last=-1 bytes
	until bytes=$(stack_cached_bytes) && ((bytes == last && $(lab_device_stat 8 1) == 0)); do
		last=$bytes
		sleep 0.1
	done
	echo "$bytes"
}
