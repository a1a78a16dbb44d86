/* SPDX-License-Identifier: GPL-2.0-only */
/* What the swap programs read besides vmlinux.h. The ___swap suffix adds members to its types. */
#pragma once

#include "vmlinux.h"

enum pageflags___swap {
	PG_locked___swap,
	PG_reclaim___swap,
	PG_swapbacked___swap,
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct page___swap {
	unsigned long private;
};

struct bio_vec___swap {
	struct page___swap *bv_page;
	unsigned int bv_len;
};

struct bvec_iter___swap {
	unsigned int bi_size;
};

struct bio___swap {
	struct bvec_iter___swap bi_iter;
	void *bi_private;
	unsigned short bi_max_vecs;
	struct bio_vec___swap *bi_io_vec;
};

struct task_struct___swap {
	unsigned long min_flt;
	unsigned long maj_flt;
	struct bio_list *bio_list;
};

#pragma clang attribute pop
