/* SPDX-License-Identifier: GPL-2.0-only */
/* The live source of the event stream: the BPF programs, and what sysfs and procfs add. */
#pragma once

#include "probe/scope.h"
#include "probe_abi.h"

#define PROBE_KERNEL_REMEDY \
	"use a newer kernel, built with BPF tracing; --verbose shows libbpf's log"

struct probe;

struct probe_setup {
	const struct scope *scope;
	uint64_t salt;
	bool daemon;
	bool accesses;
	bool history;
	void (*sink)(const struct event *event, void *context);
	void *context;
};

/* Loads and attaches, without sending anything yet. Logs any failure and returns -errno. */
int probe_open(const struct probe_setup *setup, struct probe **probe);
/* Detaches, unloads and frees @probe, which may be NULL. */
void probe_close(struct probe *probe);

/* Sends the start_event and the devices in scope. */
void probe_start(struct probe *probe);

/* Returns the ring's descriptor, which is readable when records are waiting. */
int probe_fd(const struct probe *probe);

/* Hands waiting records to the sink. Does nothing when called from within the sink. */
void probe_drain(struct probe *probe);

/*
 * Sends what has changed in sysfs and procfs, then a tick_event. A daemon rereads those files less
 * often unless @busy is set. With @last, they are always reread.
 */
void probe_tick(struct probe *probe, bool busy, bool last);

/* Attaches or detaches a source. Returns -errno if it cannot work here, which it logs once. */
int probe_enable(struct probe *probe, const char *source, bool enabled);

/* Stamps a record that begins with a struct event, and hands it to the sink. */
void probe_emit(struct probe *probe, void *record, uint16_t type, size_t size);

/*
 * These send a device_event or a cgroup_event, unless an up-to-date one has been sent already. @pid
 * may be 0.
 */
void probe_name_device(struct probe *probe, const char *bdi);
void probe_name_cgroup(struct probe *probe, uint64_t cgroup_id, uint32_t pid);

/* Calls @visit with the latest device_event of each device that has been announced. */
void probe_for_each_device(struct probe *probe,
			   void (*visit)(const struct device_event *device, void *context),
			   void *context);

/* Whether --device was given. */
bool probe_has_device_scope(const struct probe *probe);

/* These return a descriptor that the probe owns, or -errno. */
int probe_program_fd(const struct probe *probe, const char *name);
int probe_map_fd(const struct probe *probe, const char *name);

/* Runs a SEC("syscall") program on context. Returns its result, or -errno. */
int probe_run(int program_fd, void *context, size_t size);
