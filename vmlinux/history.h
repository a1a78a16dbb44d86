/* SPDX-License-Identifier: GPL-2.0-only */
/* What the programs about history read besides vmlinux.h. */
#pragma once

#include "vmlinux.h"

enum pageflags___history {
	PG_workingset___history
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct inode___history {
	unsigned int i_nlink;
	struct list_head i_sb_list;
	__s64 i_mtime_sec;
	__u32 i_mtime_nsec;
};

struct timespec64___history {
	__s64 tv_sec;
	long tv_nsec;
};

struct inode___history_6_6 {
	struct timespec64___history i_mtime;
};

struct inode___history_6_10 {
	struct timespec64___history __i_mtime;
};

struct mm_struct___history {
	unsigned long arg_start;
	unsigned long arg_end;
	struct file *exe_file;
};

struct fs_struct___history {
	struct path root;
	struct path pwd;
};

struct signal_struct___history {
	atomic_t live;
};

struct cred___history {
	kuid_t uid;
	kuid_t euid;
	kuid_t fsuid;
	struct {
		__u32 val;
	} gid, egid;
};

struct dentry___history {
	struct inode *d_inode;
};

struct pid_namespace___history {
	struct task_struct___history *child_reaper;
};

struct upid___history {
	struct pid_namespace___history *ns;
};

struct pid___history {
	struct upid___history numbers[1];
};

struct task_struct___history {
	struct pid___history *thread_pid;
	struct mm_struct___history *mm;
	struct fs_struct___history *fs;
	struct signal_struct___history *signal;
	const struct cred___history *cred;
};

#pragma clang attribute pop
