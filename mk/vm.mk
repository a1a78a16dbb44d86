# SPDX-License-Identifier: GPL-2.0-only
# `make test-vm [VM_SERIES=6.1]` runs the system tests on Debian's older kernels, in QEMU,
# and checks that the agent still builds for arm64.

VM_SERIES ?= 6.1 6.12
VM_KERNELS ?= $(BUILD)/vm
export VM_KERNELS

TEST_PROGRAMS += vm-kernels

.PHONY: vm-kernels test-vm
vm-kernels:
	@for series in $(VM_SERIES); do tests/vm/fetch.sh $$series $(VM_KERNELS)/$$series || exit; done

test-vm:
	$(NEED_ROOT)
	+@$(PARALLEL_MAKE) deps
	+@$(PARALLEL_MAKE) all lab vm-kernels arm64
	@BUILD=$(BUILD) tests/vm/suite.sh $(VM_SERIES)
