// SPDX-License-Identifier: GPL-2.0-only
/* The sources of read_events.h, on kernels that lack some of the tracepoints for them. */
#include "probe/hooks.h"

/*
 * These hooks are in the same order as in reads_source.c. The signature of page_cache_ra_order() is
 * open-ended because its last parameter was removed in Linux 6.17.
 */
#define READAHEAD_FUNCTIONS                                                                  \
	{ "query_reads", NULL }, { "folio_evicted", "folio*" }, { "folio_added", "folio*" }, \
		{ "enter_ra_order", "readahead_control*,file_ra_state*,..." },               \
		{ "enter_ra_unbounded", "readahead_control*,int,int" },                      \
		{ "enter_async_ra", "readahead_control*,folio*,int" },                       \
	{                                                                                    \
		"enter_sync_ra", "readahead_control*,int"                                    \
	}

static const struct hook hooks_6_12[] = {
	READAHEAD_FUNCTIONS,
	{ "file_fault", "address_space*,int" },
	{ 0 },
};

static const struct hook_set reads_6_12 = { "reads", "fentry on the readahead functions", 1,
					    hooks_6_12 };
REGISTER(hook_sets, reads_6_12);

static const struct hook hooks_6_1[] = {
	READAHEAD_FUNCTIONS,
	{ "enter_fault", "vm_fault*" },
	{ 0 },
};

static const struct hook_set reads_6_1 = { "reads", "fentry on the readahead and fault functions",
					   2, hooks_6_1 };
REGISTER(hook_sets, reads_6_1);

static const struct hook access_hooks[] = {
	{ "leave_access_read", "kiocb*,iov_iter*,folio_batch*" },
	{ "leave_access_around", "vm_fault*,int,int" },
	{ "enter_access_fault", "vm_fault*" },
	{ 0 },
};

static const struct hook_set accesses_6_1 = { "accesses",
					      "fentry and fexit on the filemap functions", 1,
					      access_hooks };
REGISTER(hook_sets, accesses_6_1);

static const struct hook access_count_hooks[] = {
	{ "leave_access_count", "kiocb*,int,folio_batch*,int" },
	{ "leave_access_around", "vm_fault*,int,int" },
	{ "enter_access_fault", "vm_fault*" },
	{ 0 },
};

static const struct hook_set accesses_6_6 = { "accesses",
					      "fentry and fexit on the filemap functions", 2,
					      access_count_hooks };
REGISTER(hook_sets, accesses_6_6);
