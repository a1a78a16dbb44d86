#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# reboot.sh [RUN_OPTION]...: boots a guest twice under systemd. Only a disk and /var/lib/pagepilot
# last from the first boot to the second, in which a Python service must find its files being read.
set -euo pipefail
cd "${BASH_SOURCE[0]%/*}/../.."

SERVICE='import resource, time; began = time.monotonic(); import scipy.stats, pandas
print(round(time.monotonic() - began, 2), resource.getrusage(resource.RUSAGE_SELF).ru_inblock * 512)'

# start_service NAME [UNIT]...
# Appends the seconds that its imports took, and the bytes that it read itself, to /scratch/$1.
start_service() {
	cat >"/run/systemd/system/$1.service" <<-END
		[Unit]
		Wants=basic.target
		[Service]
		Type=oneshot
		User=daemon
		Environment=PYTHONPATH=/srv/app
		StandardOutput=append:/scratch/$1
		ExecStart=/usr/bin/python3 /run/service.py
	END
	systemctl start "${@:2}" "$1"
}

# The cloud disk of docs/testing.md, under the same name in each boot. Sets device.
attach_disk() {
	mkdir -p /run/disk /srv/app
	"$BUILD/lab/slowdisk" /run/disk 320M 1000 0 16000 500
	echo fast >/run/disk/control
	dd if=/scratch/image of=/run/disk/disk bs=1M conv=notrunc,sparse status=none
	echo slow >/run/disk/control
	device=$(losetup --find --show --direct-io=on /run/disk/disk)
	mount -o noatime "$device" /srv/app
}

in_guest() {
	make --silent --old-file="$BUILD/pagepilot" install BUILD="$BUILD"
	mount --mkdir --bind /scratch/history /var/lib/pagepilot
	attach_disk
	echo "$SERVICE" >/run/service.py
	# The interpreter comes from the host's files, whose first use would swamp the disk's share.
	/usr/bin/python3 /run/service.py >/dev/null
	if [[ $1 == first ]]; then
		start_service untuned
		umount /srv/app
		mount -o noatime "$device" /srv/app
		# This boot is past basic.target by now, so the units' order no longer applies.
		systemctl start pagepilot
	fi
	# Together, as at boot: nothing but the units' own order puts the agent first.
	start_service "$1" pagepilot
	[[ $1 != second ]] || start_service warm
	systemctl stop pagepilot
	journalctl --sync
	journalctl --output=cat --unit=pagepilot | grep -E 'history|replay|warning' || true
}

on_host() {
	local boot untuned_s untuned_bytes first_s first_bytes second_s second_bytes warm_s
	scratch=$(mktemp -d)
	trap 'rm -rf "$scratch"' EXIT
	mkdir -m 700 "$scratch/history"
	mkdir "$scratch/app"
	cp -a /usr/lib/python3/dist-packages/{numpy,scipy,pandas} "$scratch/app"
	/usr/sbin/mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 -d "$scratch/app" "$scratch/image" 320M >/dev/null
	for boot in first second; do
		tests/vm/run.sh "$@" --systemd --scratch "$scratch" tests/vm/reboot.sh --in-guest "$boot"
	done
	read -r untuned_s untuned_bytes <"$scratch/untuned"
	read -r first_s first_bytes <"$scratch/first"
	read -r second_s second_bytes <"$scratch/second"
	read -r warm_s _ <"$scratch/warm"
	echo "without the agent: $untuned_s s, $untuned_bytes bytes read by the service itself"
	echo "first boot: $first_s s, $first_bytes bytes"
	echo "second boot: $second_s s, $second_bytes bytes; warm: $warm_s s"
	((second_bytes * 10 < untuned_bytes && second_bytes * 2 < first_bytes))
}

if [[ ${1-} == --in-guest && ${VM_GUEST-} ]]; then in_guest "$2"; else on_host "$@"; fi
