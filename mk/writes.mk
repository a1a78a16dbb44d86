# SPDX-License-Identifier: GPL-2.0-only
# What the write-behind tests need.

$(BUILD)/lab/writer: LAB_LIBS = -luring
