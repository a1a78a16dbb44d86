/* SPDX-License-Identifier: GPL-2.0-only */
/* What the program about walks reads besides vmlinux.h. */
#pragma once

#include "vmlinux.h"

#define S_IFDIR 0040000

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct qstr___walks {
	__u32 len;
	const unsigned char *name;
};

struct nameidata {
	struct path path;
	struct qstr___walks last;
};

struct dentry___walks {
	struct inode *d_inode;
};

struct mount___walks {
	int mnt_id;
};

struct fs_struct___walks {
	struct path root;
};

struct cred___walks {
	kuid_t fsuid;
	struct {
		__u32 val;
	} fsgid;
	struct {
	} cap_effective;
	struct user_namespace *user_ns;
	struct group_info *group_info;
};

struct task_struct___walks {
	struct nameidata *nameidata;
	struct fs_struct___walks *fs;
	const struct cred___walks *real_cred;
	struct css_set *cgroups;
};

#pragma clang attribute pop
