#!/busybox sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash
# The initramfs: only reaches the host's files. The rest is in guest.sh, which needs no rebuild.
set -e
/busybox mkdir -p /bin /host /root
/busybox --install -s /bin
export PATH=/bin
for module in /modules/*.ko; do
	insmod "$module"
done
mount -t virtiofs host /host
# shellcheck source=tests/vm/guest.sh
. /host/checkout/tests/vm/guest.sh
