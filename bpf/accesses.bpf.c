/* SPDX-License-Identifier: GPL-2.0-only */
/* The per-access tracepoints, since 6.12. They cost a cached reader over half of its speed. */
#include "accesses.bpf.h"

SEC("tp_btf/mm_filemap_get_pages")
int BPF_PROG(access_read, struct address_space *mapping, unsigned long first, unsigned long last)
{
	count_run(access_read);
	on_access(mapping, first, last, ACCESS_READ);
	return 0;
}

SEC("tp_btf/mm_filemap_map_pages")
int BPF_PROG(access_around, struct address_space *mapping, unsigned long first, unsigned long last)
{
	count_run(access_around);
	on_access(mapping, first, last, ACCESS_FAULT_AROUND);
	return 0;
}

SEC("tp_btf/mm_filemap_fault")
int BPF_PROG(access_fault, struct address_space *mapping, unsigned long index)
{
	count_run(access_fault);
	on_access(mapping, index, index, ACCESS_FAULT);
	return 0;
}
