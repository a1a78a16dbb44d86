# SPDX-License-Identifier: GPL-2.0-only
# What the write-behind tests need.

$(BUILD)/lab/writer: LAB_LIBS = -luring

lab: $(BUILD)/lab/waiting_flush.so
$(BUILD)/lab/waiting_flush.so: tests/lab/preload/waiting_flush.c
	@mkdir -p $(@D)
	$(CC) $(LAB_CFLAGS) $(CFLAGS) -shared -fPIC -o $@ $<
