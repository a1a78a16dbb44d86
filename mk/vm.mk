# SPDX-License-Identifier: GPL-2.0-only
# `make test-vm [VM_SERIES=6.1]` runs the system tests on Debian's kernels, in QEMU,
# and checks that the agent still builds for arm64.

# `make test` boots only Debian 12's own kernels: the other suites change from day to day.
VM_STABLE_SERIES := 6.1 6.12
VM_SERIES ?= $(VM_STABLE_SERIES) trixie-backports sid
VM_KERNELS ?= $(BUILD)/vm
export VM_KERNELS

TEST_PROGRAMS += vm-kernels

.PHONY: vm-kernels test-vm
vm-kernels:
	@for series in $(VM_STABLE_SERIES); do tests/vm/fetch.sh $$series $(VM_KERNELS)/$$series || exit; done

test-vm:
	$(NEED_ROOT)
	+@$(PARALLEL_MAKE) deps
	@tests/deps.sh tests/vm/packages.txt
	+@$(PARALLEL_MAKE) all lab arm64 image
	@BUILD=$(BUILD) tests/vm/suite.sh $(VM_SERIES)
