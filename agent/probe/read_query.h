/* SPDX-License-Identifier: GPL-2.0-only */
/* Questions about files that are being read. Each answer arrives as an event. None blocks. */
#pragma once

#include "probe/probe.h"

struct visitor {
	struct probe *probe;
	int visit_fd;
	int iterator_fd;
	int files_fd;
	int inodes_fd;
};

void visitor_init(struct visitor *visitor, struct probe *probe);

/* Returns whether an answer will come: the kernel may have dropped the inode. */
bool visitor_ask(const struct visitor *visitor, const struct visit_request *request);

/* Sends a holder_event. */
void visitor_ask_holder(const struct visitor *visitor, uint64_t file_id, uint32_t pid,
			uint64_t cookie);

/* The kernel side drops its record, and will introduce the file anew. */
void visitor_forget_file(const struct visitor *visitor, uint64_t file_id);
void visitor_forget_inode(const struct visitor *visitor, uint64_t inode_id);
