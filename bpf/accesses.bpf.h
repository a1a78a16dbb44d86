/* SPDX-License-Identifier: GPL-2.0-only */
/* Reports every access to a watched file, cached or not. Only `record --accesses` uses this. */
#pragma once

#include "common.bpf.h"

static __always_inline void on_access(struct address_space *mapping, __u64 first, __u64 last,
				      __u32 kind)
{
	struct access_event event = { .index = first, .pages = last - first + 1, .kind = kind };
	struct inode *inode = BPF_CORE_READ(mapping, host);
	struct bdi_key bdi;

	name_bdi(&bdi, inode_bdi(inode));
	if (!device_in_scope(&bdi) || !current_in_scope())
		return;
	event.inode_id = inode_id_of(inode);
	event.pid = visible_pid(current_task());
	send_event(&event, EVENT_ACCESS, sizeof(event), false);
}
