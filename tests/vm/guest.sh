# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash
# Sourced by the initramfs. Assembles a root in memory from the host's /usr, /etc and checkout,
# each under an overlay that takes the guest's writes, and hands over to the job.

overlay() {
	mkdir -p "/root/.layers/$1/upper" "/root/.layers/$1/work" "/root$2"
	mount -t overlay -o "lowerdir=/host/$1,upperdir=/root/.layers/$1/upper,workdir=/root/.layers/$1/work" \
		"$1" "/root$2"
}

mount -t tmpfs -o mode=755,size=90% root /root
cd /root || exit
mkdir -p dev proc sys run root scratch var/log var/lib
mkdir -m 1777 tmp var/tmp
ln -s usr/bin usr/sbin usr/lib usr/lib64 .
ln -s ../run var/run
overlay usr /usr
overlay etc /etc
overlay checkout "$(cat /host/scratch/.checkout)"
mkdir -p usr/lib/modules
mount --bind /host/modules usr/lib/modules
mount --bind /host/scratch scratch
mount -t proc proc proc
mount -t sysfs sysfs sys
mount -t devtmpfs devtmpfs dev
mkdir dev/pts dev/shm
mount -t devpts devpts dev/pts
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tracefs tracefs sys/kernel/tracing
ln -s /proc/self/fd dev/fd
ln -s fd/0 dev/stdin
ln -s fd/1 dev/stdout
ln -s fd/2 dev/stderr
ip link set lo up

# The kernel hands the words of its command line that it does not know to init, as variables.
echo "${mglru:?}" >sys/kernel/mm/lru_gen/enabled
if [ "${pid1:?}" = systemd ]; then
	# None of the host's services: only the job, and what it starts.
	rm -rf etc/systemd/system etc/fstab usr/lib/systemd/system/*.wants usr/lib/systemd/system-generators
	mkdir etc/systemd/system
	cp /host/checkout/tests/vm/job.service etc/systemd/system/
	exec switch_root /root /lib/systemd/systemd --unit=job.service
fi
echo '+memory +io +cpu +pids' >sys/fs/cgroup/cgroup.subtree_control
exec switch_root /root /bin/bash /scratch/.job
