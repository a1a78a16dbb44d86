# SPDX-License-Identifier: GPL-2.0-only
# The programs that system tests use: each tests/lab/NAME.c, and the folder tests/lab/workload.

LAB_CFLAGS = -std=gnu11 $(WARNINGS) -D_GNU_SOURCE \
	     $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags-only-I fuse3))
LAB_PROGRAMS := $(patsubst tests/lab/%.c,$(BUILD)/lab/%,$(wildcard tests/lab/*.c)) $(BUILD)/lab/workload

.PHONY: lab
lab: $(LAB_PROGRAMS)

$(BUILD)/lab/slowdisk: LAB_LIBS = -pthread $(shell $(PKG_CONFIG) --libs fuse3)

$(BUILD)/lab/%: tests/lab/%.c tests/lab/common.h
	@mkdir -p $(@D)
	$(CC) $(LAB_CFLAGS) $(CFLAGS) -o $@ $< $(LAB_LIBS)

$(BUILD)/lab/workload: $(wildcard tests/lab/workload/*) tests/lab/common.h
	@mkdir -p $(@D)
	$(CC) $(LAB_CFLAGS) $(CFLAGS) -o $@ $(filter %.c,$^) -luring -pthread
