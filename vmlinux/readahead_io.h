/* SPDX-License-Identifier: GPL-2.0-only */
/* What readahead_io.bpf.c reads besides vmlinux.h. The ___io suffix adds members to its types. */
#pragma once

#include "vmlinux.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct bio_vec___io {
	struct page *bv_page;
};

struct bvec_iter___io {
	unsigned int bi_size;
};

struct bio___io {
	struct bvec_iter___io bi_iter;
	struct bio_vec___io *bi_io_vec;
};

#pragma clang attribute pop
