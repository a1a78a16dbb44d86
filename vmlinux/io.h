/* SPDX-License-Identifier: GPL-2.0-only */
/* What the programs about requests and waiting read besides vmlinux.h. */
#pragma once

#include "vmlinux.h"

/* Unchanged in every supported release, and not in BTF because they are macros. */
#define TASK_UNINTERRUPTIBLE 0x2
#define TASK_DEAD 0x80

enum cgroup_subsys_id {
	memory_cgrp_id
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct request_queue {
	struct gendisk *disk;
};

struct request {
	struct request_queue *q;
	__u32 cmd_flags;
	__u64 __sector;
	__u64 start_time_ns;
};

struct page_counter {
	unsigned long high;
	unsigned long max;
	struct page_counter *parent;
};

struct mem_cgroup {
	struct page_counter memory;
};

struct css_set {
	void *subsys[1];
};

struct sched_entity___io {
	__u64 sum_exec_runtime;
};

struct signal_struct___io {
	atomic_t live;
};

struct task_struct___io {
	struct sched_entity___io se;
	struct signal_struct___io *signal;
	unsigned int flags;
	unsigned int in_iowait : 1;
	struct css_set *cgroups;
	struct bio_list *bio_list;
};

#pragma clang attribute pop
