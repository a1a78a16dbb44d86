/* SPDX-License-Identifier: GPL-2.0-only */
/* Lists what goes into each open file's cookie, so that a test can work it out by itself. */
#include "vmlinux.h"

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

const char LICENSE[] SEC("license") = "GPL";

SEC("iter/task_file")
int list_addresses(struct bpf_iter__task_file *context)
{
	struct file *file = context->file;
	struct inode *inode;

	if (!file)
		return 0;
	inode = BPF_CORE_READ(file, f_inode);
	BPF_SEQ_PRINTF(context->meta->seq, "%u %lu %u %lld %lld\n",
		       BPF_CORE_READ(inode, i_sb, s_dev), BPF_CORE_READ(inode, i_ino),
		       BPF_CORE_READ(inode, i_generation), inode, file);
	return 0;
}
