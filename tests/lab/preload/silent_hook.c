// SPDX-License-Identifier: GPL-2.0-only
/*
 * For LD_PRELOAD: a kernel on which the BPF program named $SILENT_HOOK attaches but never runs, as
 * when the kernel's code has moved away from its tracepoint.
 */
#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct bpf_link *bpf_program__attach(const struct bpf_program *prog)
{
	typeof(bpf_program__attach) *attach = dlsym(RTLD_NEXT, "bpf_program__attach");
	typeof(bpf_program__name) *name_of = dlsym(RTLD_NEXT, "bpf_program__name");
	typeof(bpf_link__fd) *fd_of = dlsym(RTLD_NEXT, "bpf_link__fd");
	struct bpf_link *link = attach(prog);
	int null;

	if (!link || strcmp(name_of(prog), getenv("SILENT_HOOK") ?: "") != 0)
		return link;
	/* Replacing the link's only descriptor detaches the program. */
	null = open("/dev/null", O_RDONLY | O_CLOEXEC);
	if (null < 0 || dup3(null, fd_of(link), O_CLOEXEC) < 0)
		abort();
	close(null);
	return link;
}
