#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# fetch.sh SERIES FOLDER: unpacks Debian's current kernel of that series into FOLDER, ready to boot.
# Nothing is installed. A FOLDER that exists is complete, and is left alone.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
here=$(dirname "$(realpath "$0")")

die() {
	echo "fetch.sh: $*" >&2
	exit 1
}

# The meta-packages follow the ABI number, which changes with every security update.
find_package() {
	apt-cache depends "linux-image-$1-cloud-amd64" linux-image-cloud-amd64 2>/dev/null |
		awk -v prefix="linux-image-$1." '$1 == "Depends:" && index($2, prefix) == 1 && !found++ {print $2}'
}

# QEMU boots the ELF image directly, which spares an emulated processor the decompression.
# The offsets are those of the x86 boot protocol: setup_sects, payload_offset and payload_length.
extract_vmlinux() {
	local sectors offset length
	read -r sectors < <(od -An -tu1 -j $((0x1f1)) -N1 "$1")
	read -r offset length < <(od -An -tu4 -j $((0x248)) -N8 "$1")
	dd if="$1" of=payload bs=1M iflag=skip_bytes,count_bytes status=none \
		skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4))
	case $(od -An -tx1 -N2 payload) in
	' 02 21') lz4 -dc <payload ;;
	' 28 b5') zstd -dc <payload ;;
	' fd 37') xz -dc <payload ;;
	*) die "$1 is compressed in an unknown way" ;;
	esac
}

make_initramfs() {
	local module count=10
	mkdir -p initramfs/modules
	cp "$(command -v busybox)" initramfs/busybox
	cp "$here/init.sh" initramfs/init
	while read -r module; do
		cp "$module" "initramfs/modules/$((count++)).ko"
	done < <(modprobe -C /dev/null -d package -S "$1" --show-depends -a virtio_pci virtiofs overlay |
		awk '$1 == "insmod" && !seen[$2]++ {print $2}')
	(cd initramfs && find . | cpio --quiet -o -H newc)
}

(($# == 2)) || die "usage: fetch.sh SERIES FOLDER"
series=$1
folder=$(realpath -m "$2")
mkdir -p "${folder%/*}"
exec {lock}<"${folder%/*}"
flock "$lock"
[[ ! -d $folder ]] || exit 0

package=$(find_package "$series") || true
[[ -n $package ]] || die "apt knows no Debian kernel $series for amd64: run apt-get update on Debian 12"
release=${package#linux-image-}
work=$(mktemp -d "$folder.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"
apt-get -qq download "$package" 2>apt.log || die "cannot download $package: $(<apt.log)"
dpkg-deb -x ./*.deb package
find package/lib/modules -name '*.ko.xz' -exec xz -d {} +
depmod -b package "$release"

mkdir kernel
extract_vmlinux "package/boot/vmlinuz-$release" >kernel/vmlinux
make_initramfs "$release" >kernel/initramfs
mv package/lib/modules kernel/modules
mv kernel "$folder"
