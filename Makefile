# SPDX-License-Identifier: GPL-2.0-only
# `make` builds build/pagepilot. The other targets are in mk/, one file for each job.

VERSION := 0.1.0
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(firstword $(shell command -v bpftool) /usr/sbin/bpftool)
PKG_CONFIG ?= pkg-config
CFLAGS ?= -O2 -g

LIBRARIES := libbpf zlib json-c inih ncursesw libmicrohttpd libsystemd
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wformat=2 -Wundef -Wvla -Wwrite-strings \
	    -Wstrict-prototypes -Wmissing-prototypes -Wpointer-arith -Wno-format-truncation
SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

# Recursive, so that pkg-config is asked only after `make deps` has installed the libraries.
AGENT_CPPFLAGS = -D_GNU_SOURCE -DPAGEPILOT_VERSION='"$(VERSION)"' -Iagent -Iinclude \
		 -isystem $(BUILD)/skeleton \
		 $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags-only-I $(LIBRARIES)))
AGENT_CFLAGS = -std=gnu11 $(WARNINGS) $(AGENT_CPPFLAGS) $(CPPFLAGS)
AGENT_LIBS = -Wl,--as-needed $(shell $(PKG_CONFIG) --libs $(LIBRARIES)) -lm
BPF_CFLAGS = -target bpf -mcpu=v3 -O2 -g -Wall -Wextra -Werror -Wno-unused-parameter \
	     -Wno-gnu-variable-sized-type-not-at-end \
	     -Ivmlinux -Iinclude -Ibpf -fdebug-prefix-map=$(CURDIR)=.

AGENT_SOURCES := $(sort $(wildcard agent/*/*.c agent/*/*/*.c))
AGENT_OBJECTS := $(AGENT_SOURCES:%.c=$(BUILD)/%.o)
BPF_SOURCES := $(sort $(wildcard bpf/*.bpf.c))
BPF_OBJECTS := $(BPF_SOURCES:%.c=$(BUILD)/%.o)
SKELETON := $(if $(BPF_SOURCES),$(BUILD)/skeleton/pagepilot.skel.h)

.PHONY: all clean
.DELETE_ON_ERROR:
.SECONDARY:
all: $(BUILD)/pagepilot

$(BUILD)/pagepilot: $(AGENT_OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(AGENT_LIBS)

$(BUILD)/agent/%.o: agent/%.c
	@mkdir -p $(@D)
	$(CC) $(AGENT_CFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(BUILD)/bpf/%.o: bpf/%.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_CFLAGS) -MMD -MP -c -o $@ $<

$(BUILD)/pagepilot.bpf.o: $(BPF_OBJECTS)
	$(BPFTOOL) gen object $@ $^

$(BUILD)/skeleton/pagepilot.skel.h: $(BUILD)/pagepilot.bpf.o
	@mkdir -p $(@D)
	$(BPFTOOL) gen skeleton $< name pagepilot_bpf >$@

# The skeleton is a system header to the compiler, which -MMD leaves out.
$(filter $(BUILD)/agent/probe/%,$(AGENT_OBJECTS)): $(SKELETON)

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD) -path '$(DEBIAN13_ROOT)*' -prune -o -type f -name '*.d' -print 2>/dev/null)
