# SPDX-License-Identifier: GPL-2.0-only
# What the fault tests need; `make scale`; and `make soak [SOAK_MINUTES=30]`. See docs/safety.md.

SOAK_MINUTES ?= 30

PRELOADS := $(BUILD)/lab/stall.so $(BUILD)/lab/slow_drain.so

lab: $(PRELOADS)
$(PRELOADS): $(BUILD)/lab/%.so: tests/lab/preload/%.c
	@mkdir -p $(@D)
	$(CC) $(LAB_CFLAGS) $(CFLAGS) -shared -fPIC -o $@ $<

.PHONY: scale soak
scale soak:
	$(NEED_ROOT)
	@tests/deps.sh $(DEMO_PACKAGES) tests/packages/faults.txt
	+@$(PARALLEL_MAKE) all lab
	@BUILD=$(BUILD) SOAK_MINUTES=$(SOAK_MINUTES) unshare --mount tests/bench/$@.sh
