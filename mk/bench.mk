# SPDX-License-Identifier: GPL-2.0-only
# `make demo`, and `make bench [BENCH='OPTIONS AND SCENARIOS']`; see tests/bench/run --help.

DEMO_PACKAGES := tests/packages/build.txt tests/packages/lab.txt

.PHONY: bench demo
demo:
	$(NEED_ROOT)
	@tests/deps.sh $(DEMO_PACKAGES)
	@echo "Building"
	+@$(PARALLEL_MAKE) all lab
	@BUILD=$(BUILD) tests/bench/run --demo

bench:
	$(NEED_ROOT)
	@tests/deps.sh $(DEMO_PACKAGES) tests/bench/packages.txt
	+@$(PARALLEL_MAKE) all lab
	@set -f; BUILD=$(BUILD) tests/bench/run $(BENCH)
