# SPDX-License-Identifier: GPL-2.0-only
# What the fault tests need; `make scale`; and `make soak [SOAK_MINUTES=30]`. See docs/safety.md.

SOAK_MINUTES ?= 30

PRELOADS := $(patsubst tests/lab/preload/%.c,$(BUILD)/lab/%.so,$(wildcard tests/lab/preload/*.c))

lab: $(PRELOADS)
$(PRELOADS): $(BUILD)/lab/%.so: tests/lab/preload/%.c
	@mkdir -p $(@D)
	$(CC) $(LAB_CFLAGS) $(CFLAGS) -shared -fPIC -o $@ $<

lab: $(BUILD)/tests/journals/addresses.bpf.o
$(BUILD)/tests/journals/%.o: tests/journals/%.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_CFLAGS) -MMD -MP -c -o $@ $<
$(BUILD)/lint/tests/journals/%.tidy: TIDY_FLAGS = $(BPF_CFLAGS)

.PHONY: scale soak
scale soak:
	$(NEED_ROOT)
	@tests/deps.sh $(DEMO_PACKAGES) tests/packages/faults.txt
	+@$(PARALLEL_MAKE) all lab
	@BUILD=$(BUILD) SOAK_MINUTES=$(SOAK_MINUTES) unshare --mount tests/bench/$@.sh
