/* SPDX-License-Identifier: GPL-2.0-only */
/* The members that only the write probes read. */
#pragma once

#include "vmlinux.h"

/* Macros in the kernel. Unlike O_DIRECT, these are the same on x86-64 and arm64. */
#define O_APPEND 02000
#define O_DSYNC 010000
#define S_SYNC 0x1
#define SB_SYNCHRONOUS 0x10
#define PF_KTHREAD 0x200000
#define PAGECACHE_TAG_DIRTY 0
#define PAGECACHE_TAG_WRITEBACK 1

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct hlist_head___writes {
	struct hlist_node *first;
};

struct super_block___writes {
	unsigned long s_flags;
};

struct inode___writes {
	unsigned int i_flags;
	struct super_block___writes *i_sb;
	unsigned int i_nlink;
	struct hlist_head___writes i_dentry;
};

struct qstr___writes {
	__u64 hash_len;
};

struct dentry___writes {
	struct qstr___writes d_name;
};

#pragma clang attribute pop
