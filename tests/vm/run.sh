#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Runs one command in a QEMU guest, as root, in this checkout, and exits with its status.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")

# As timeout(1) and env(1) have it: the failure is this script's, not the command's.
BROKEN=125

usage() {
	cat <<-EOF
		usage: tests/vm/run.sh [OPTION]... COMMAND [ARGUMENT]...
		  --kernel SERIES    6.1, 6.12 (default), or a Debian suite's newest: trixie-backports, sid
		  --mglru on|off     default: on
		  --systemd          boot systemd as PID 1, and run the command as a service
		  --cpus N           default: 1, whose clock counts instructions and so ignores the host's load
		  --memory MIB       default: 3072
		  --scratch FOLDER   the guest's /scratch, the only host folder that it can change
		  --timeout SECONDS  default: 1800
		Kernels are kept in \$VM_KERNELS, by default build/vm.
	EOF
}

die() {
	echo "tests/vm/run.sh: $*" >&2
	exit "$BROKEN"
}

parse_options() {
	series=6.12 mglru=on pid1=bash cpus=1 memory_mib=3072 scratch='' timeout_s=1800
	while [[ ${1-} == -* ]]; do
		case $1 in
		--help) usage && exit ;;
		--systemd) pid1=systemd && shift && continue ;;
		--kernel) series=${2-} ;;
		--mglru) mglru=${2-} ;;
		--cpus) cpus=${2-} ;;
		--memory) memory_mib=${2-} ;;
		--scratch) scratch=${2-} ;;
		--timeout) timeout_s=${2-} ;;
		*) die "unknown option $1; see --help" ;;
		esac
		(($# >= 2)) || die "$1 needs a value"
		shift 2
	done
	command=("$@")
	(($#)) || die "no command; see --help"
	[[ $series =~ ^([0-9]+\.[0-9]+|[a-z]+(-[a-z]+)*)$ ]] ||
		die "--kernel takes a series such as 6.1 or a suite such as sid, not '$series'"
	[[ $mglru =~ ^(on|off)$ ]] || die "--mglru takes on or off, not '$mglru'"
	[[ "$cpus $memory_mib $timeout_s" =~ ^([1-9][0-9]*( |$)){3}$ ]] ||
		die "--cpus, --memory and --timeout take positive numbers"
	[[ -z $scratch || -d $scratch ]] || die "--scratch: $scratch is not a folder"
	((EUID == 0)) || die "needs root, to share the host's files read-only"
}

write_job() {
	local build=${BUILD:-build}
	printf %s "$checkout" >"$scratch/.checkout"
	rm -f "$scratch/.status"
	: >"$scratch/.output"
	cat >"$scratch/.job" <<-EOF
		export PATH=/usr/sbin:/usr/bin:/usr/local/bin HOME=/root LANG=C.UTF-8
		export VM_GUEST=$series LAB_SLOWDOWN=2 BUILD=${build@Q}
		modprobe -a loop fuse
		cd ${checkout@Q}
		(${command[*]@Q}) </dev/null >>/scratch/.output 2>&1
		echo \$? >/scratch/.status
		echo o >/proc/sysrq-trigger
		sleep infinity
	EOF
}

# The file server sees read-only mounts, so nothing that the guest does can write through them.
serve_files() {
	local share=$work/share name
	local -A sources=([usr]=/usr [etc]=/etc [checkout]=$checkout [modules]=$kernel/modules)
	for name in "${!sources[@]}"; do
		mount --mkdir --bind -o ro "${sources[$name]}" "$share/$name"
	done
	mount --mkdir --bind "$scratch" "$share/scratch"
	# It leaves a pid file under /run.
	mount -t tmpfs run /run
	exec /usr/lib/qemu/virtiofsd --socket-path="$work/socket" --thread-pool-size=0 \
		-o "source=$share,cache=always,sandbox=chroot,log_level=err"
}

start_file_server() {
	work=$work checkout=$checkout kernel=$kernel scratch=$scratch \
		unshare --mount bash -ec "$(declare -f serve_files); serve_files" 2>"$work/server.log" &
	until [[ -S $work/socket ]]; do
		kill -0 $! 2>/dev/null || die "virtiofsd did not start: $(<"$work/server.log")"
		sleep 0.02
	done
}

start_guest() {
	local clock=(-icount 'shift=0,sleep=on') words
	((cpus == 1)) || clock=()
	words="console=ttyS0 loglevel=5 panic=-1 mitigations=off cryptomgr.notests no_timer_check"
	# Without address randomisation QEMU translates each program once, not each time that it runs.
	words+=" norandmaps init_on_alloc=0 tsc=reliable cgroup_no_v1=all pid1=$pid1 mglru=$([[ $mglru == on ]] && echo y || echo n)"
	timeout --foreground "$timeout_s" qemu-system-x86_64 -nodefaults -no-user-config -no-reboot \
		-display none -nic none -accel tcg "${clock[@]}" -cpu qemu64,+rdrand,+popcnt -smp "$cpus" \
		-machine q35,sata=off,smbus=off,memory-backend=ram -m "$memory_mib" \
		-object "memory-backend-memfd,id=ram,size=${memory_mib}M,share=on" \
		-chardev "socket,id=files,path=$work/socket" -device vhost-user-fs-pci,chardev=files,tag=host \
		-kernel "$kernel/vmlinux" -initrd "$kernel/initramfs" -append "$words" \
		-serial "file:$work/console" </dev/null &
	guest=$!
}

clean_up() {
	local -a running
	mapfile -t running < <(jobs -pr)
	((${#running[@]} == 0)) || kill "${running[@]}" 2>/dev/null || true
	wait
	rm -rf --one-file-system "$work"
}

parse_options "$@"
kernel=$(realpath -m "${VM_KERNELS:-$checkout/${BUILD:-build}/vm}/$series")
"$checkout/tests/vm/fetch.sh" "$series" "$kernel" || exit "$BROKEN"
work=$(mktemp -d)
trap clean_up EXIT
trap 'exit 143' INT TERM HUP
[[ -n $scratch ]] || mkdir "${scratch:=$work/scratch}"
write_job
start_file_server
start_guest
tail -n +1 -s 0.1 -f --pid "$guest" "$scratch/.output" &
wait $!
wait "$guest" || (($? != 124)) || die "the guest was still running after $timeout_s s"

if [[ ! -s $scratch/.status ]] || grep -qE 'Oops|kernel BUG|BUG: (unable|kernel|sleeping|scheduling)|WARNING: (CPU|.* CPU#)' "$work/console"; then
	tail -n 60 "$work/console" >&2
	die "the guest's kernel failed; its console is above"
fi
exit "$(<"$scratch/.status")"
