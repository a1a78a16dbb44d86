/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/kernel_totals.h"

#include <bpf/bpf.h>

#include "probe/source.h"
#include "util/file.h"

#define READ_CHECK_SOURCE "read check"
/* Several times what /proc/vmstat holds. */
#define VMSTAT_BYTES (16 * KIB)

int kernel_totals_count_readahead(struct probe *probe)
{
	return probe_enable(probe, READ_CHECK_SOURCE, true);
}

void kernel_totals_for_each_disk(struct probe *probe,
				 void (*visit)(const char *bdi, uint64_t bytes, void *context),
				 void *context)
{
	int map_fd = probe_map_fd(probe, "readahead_bytes");
	struct bdi_key key;
	uint64_t bytes;

	for (const void *last = NULL; !bpf_map_get_next_key(map_fd, last, &key); last = &key)
		if (!bpf_map_lookup_elem(map_fd, &key, &bytes))
			visit(key.name, bytes, context);
}

int kernel_totals_read_swap(struct kernel_swap_totals *totals)
{
	uint64_t pages_in = 0, readahead_pages = 0, zswap_pages = 0, zero_pages = 0;
	char text[VMSTAT_BYTES];
	int err = file_read_text(text, sizeof(text), "/proc/vmstat");

	err = err ?: file_field_u64(text, "pswpin", &pages_in);
	err = err ?: file_field_u64(text, "swap_ra", &readahead_pages);
	if (err)
		return err;
	/* A kernel without these counters has no such pages. */
	file_field_u64(text, "zswpin", &zswap_pages);
	file_field_u64(text, "swpin_zero", &zero_pages);
	*totals =
		(struct kernel_swap_totals){ pages_in, readahead_pages, zswap_pages + zero_pages };
	return 0;
}

/*
 * This source is attached on request, after the read hooks, so that it counts no read that those
 * hooks could not have seen.
 */
static const struct probe_source read_check = {
	.name = READ_CHECK_SOURCE,
	.purpose = "check its count of reads against the block layer's",
	.on_request = true,
};
REGISTER(sources, read_check);

static const struct hook read_check_hooks[] = { { "readahead_request", "bio*" }, { 0 } };

static const struct hook_set read_check_tracepoint = { READ_CHECK_SOURCE,
						       "the block_bio_queue tracepoint", 0,
						       read_check_hooks };
REGISTER(hook_sets, read_check_tracepoint);
