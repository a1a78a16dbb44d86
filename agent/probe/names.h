/* SPDX-License-Identifier: GPL-2.0-only */
/* Puts devices and cgroups into the event stream, ahead of the events that refer to them. */
#pragma once

#include "probe/probe.h"
#include "util/table.h"

struct names {
	struct probe *probe;
	struct table devices;
	struct table disks;
	struct table cgroups;
	int cgroup_root_fd;
	int scope_map_fd; /* or -1 if every device is in scope */
};

void names_init(struct names *names, struct probe *probe, int scope_map_fd);
void names_release(struct names *names);

/* Sends a device_event if @bdi is new or has changed. Rereads sysfs at a limited rate. */
void names_device(struct names *names, const char *bdi);
/*
 * Sends a cgroup_event unless one was sent already. If the path cannot be found from the ID, it is
 * read from the process @pid, which is a member of the cgroup or 0.
 */
void names_cgroup(struct names *names, uint64_t cgroup_id, uint32_t pid);

/* Rereads each device whose facts are at least @max_age_ns old, and sends those that changed. */
void names_refresh(struct names *names, uint64_t max_age_ns);
void names_for_each_device(struct names *names,
			   void (*visit)(const struct device_event *device, void *context),
			   void *context);
