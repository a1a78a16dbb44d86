/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/loader.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifdef __clang_analyzer__
/*
 * The analyser assumes that no function in a system header frees its argument, and would report a
 * leak. So it is shown a function declared here instead.
 */
void analyser_release(void *memory);
#define bpf_object__destroy_skeleton analyser_release
#endif

#include "pagepilot.skel.h"
#include "probe/core_types.h"
#include "util/log.h"

#define KERNEL_BTF "/sys/kernel/btf/vmlinux"
/*
 * Room for the records of files whose events the agent has not read yet. It is twice the number of
 * files that it takes to wake the agent.
 */
#define UNHEARD_RECORDS 3072
/*
 * Each CPU reserves this many free entries of an LRU map, which other CPUs cannot rely on getting.
 */
#define LRU_ENTRIES_PER_CPU 128

/*
 * Why the latest load failed, if the cause was a struct member or constant that the kernel lacks.
 * This is a global because libbpf reports the cause only in its log, and the log callback has no
 * context pointer.
 */
static char missing_field[LOADER_REASON_BYTES];

/* The line ends like "<byte_off> [12] struct dentry___flavor.d_alias (0:3 @ offset 32)". */
static void note_missing_field(const char *line)
{
	const char *relocation = strstr(line, "failed to resolve CO-RE relocation");
	char name[128], *flavor;

	if (!relocation || sscanf(relocation, "%*[^]]] %*s %127s", name) != 1)
		return;
	while ((flavor = strstr(name, "___"))) {
		const char *rest = flavor + strcspn(flavor, ".:");

		memmove(flavor, rest, strlen(rest) + 1);
	}
	snprintf(missing_field, sizeof(missing_field), "there is no kernel field %s", name);
}

PRINTF(2, 0) static int log_libbpf(enum libbpf_print_level level, const char *format, va_list args)
{
	char *text, *line, *rest;

	if (level == LIBBPF_DEBUG || vasprintf(&text, format, args) < 0)
		return 0;
	for (rest = text; (line = strsep(&rest, "\n"));) {
		note_missing_field(line);
		if (*line)
			log_debug("%s", line);
	}
	free(text);
	return 0;
}

bool loader_has_privileges(const char **problem, const char **remedy)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[_LINUX_CAPABILITY_U32S_3] = { 0 };
	const uint64_t both = UINT64_C(1) << CAP_BPF | UINT64_C(1) << CAP_PERFMON;
	uint64_t held;

	syscall(SYS_capget, &header, data);
	held = (uint64_t)data[1].effective << 32 | data[0].effective;
	*problem = "loading BPF programs needs root (CAP_BPF and CAP_PERFMON)";
	*remedy = "run it with sudo";
	return (held & both) == both || (held & UINT64_C(1) << CAP_SYS_ADMIN);
}

bool loader_has_btf(const char **problem, const char **remedy)
{
	*problem = "the kernel's type information (BTF) is missing from " KERNEL_BTF;
	*remedy = "mount /sys, or boot a kernel built with CONFIG_DEBUG_INFO_BTF=y";
	return !faccessat(AT_FDCWD, KERNEL_BTF, R_OK, AT_EACCESS);
}

static struct bpf_program *program_of(const struct loader *loader, const char *name)
{
	return bpf_object__find_program_by_name(loader->object, name);
}

static void close_object(struct loader *loader)
{
	pagepilot_bpf__destroy(loader->skeleton);
	loader->skeleton = NULL;
	loader->object = NULL;
}

struct loaded_source *loader_add_source(struct loader *loader, const struct probe_source *source)
{
	if (loader->count == LOADER_SOURCES_MAX)
		return NULL;
	loader->sources[loader->count].source = source;
	return &loader->sources[loader->count++];
}

/*
 * The object will be relocated against the BTF at @types_path. Without a path, libbpf would also
 * search modules for a missing type, which needs CAP_SYS_ADMIN.
 */
static int open_object(struct loader *loader, const char *types_path)
{
	LIBBPF_OPTS(bpf_object_open_opts, options, .btf_custom_path = types_path);

	close_object(loader);
	missing_field[0] = '\0';
	loader->skeleton = pagepilot_bpf__open_opts(&options);
	if (!loader->skeleton)
		return -errno;
	loader->object = loader->skeleton->obj;
	return 0;
}

int loader_open(struct loader *loader)
{
	return open_object(loader, KERNEL_BTF);
}

/* An LRU map takes all its memory at once, so it is made no larger than this machine needs. */
static void size_records(struct bpf_map *map)
{
	int cpus = libbpf_num_possible_cpus();
	uint32_t needed = READ_FILES_MAX + UNHEARD_RECORDS + LRU_ENTRIES_PER_CPU * (uint32_t)cpus;

	if (cpus > 0)
		bpf_map__set_max_entries(map, MIN(needed, bpf_map__max_entries(map)));
}

/* Loads a freshly opened object with every source that has hooks, or with @only if not NULL. */
static int load_object(struct loader *loader, const struct probe_config *config,
		       const struct loaded_source *only)
{
	struct pagepilot_bpf *skeleton = loader->skeleton;
	struct bpf_program *program;
	struct bpf_map *map;

	skeleton->rodata->probe_config = *config;
	size_records(skeleton->maps.read_files);
	size_records(skeleton->maps.read_inodes);
	bpf_object__for_each_program(program, loader->object)
		bpf_program__set_autoload(program,
					  program == skeleton->progs.note_agent ||
						  program == skeleton->progs.inspect_inode ||
						  program == skeleton->progs.list_open_files);
	bpf_object__for_each_map(map, loader->object)
		bpf_map__set_autocreate(map, loader->count || bpf_map__is_internal(map));
	for (size_t i = 0; i < loader->count; i++) {
		const struct loaded_source *loaded = &loader->sources[i];

		if (!loaded->hooks || (only && loaded != only))
			continue;
		for (const struct hook *hook = loaded->hooks->hooks; hook->program; hook++)
			bpf_program__set_autoload(program_of(loader, hook->program), true);
	}
	return pagepilot_bpf__load(skeleton) ?:
		       bpf_prog_test_run_opts(loader_program_fd(loader, "note_agent"),
					      &(struct bpf_test_run_opts){
						      .sz = sizeof(struct bpf_test_run_opts) });
}

/* Chooses each source's hooks. Sets *@types_fd to the result of core_types_extract(). */
static int examine_kernel(struct loader *loader, int *types_fd)
{
	struct btf *kernel = btf__load_vmlinux_btf();

	if (!kernel)
		return -errno;
	for (struct loaded_source *loaded = loader->sources;
	     loaded < loader->sources + loader->count; loaded++)
		loaded->hooks = hooks_choose(loaded->source->name, loader->object, kernel,
					     loaded->reason, sizeof(loaded->reason));
	*types_fd = core_types_extract(kernel, bpf_object__btf(loader->object));
	btf__free(kernel);
	return 0;
}

const char *loader_failure(int err)
{
	return missing_field[0] ? missing_field : strerror(-err);
}

static void disable_source(struct loaded_source *loaded, const char *step, int err)
{
	snprintf(loaded->reason, sizeof(loaded->reason), "the kernel refused to %s %s: %s", step,
		 loaded->hooks->description, loader_failure(err));
	loaded->hooks = NULL;
}

static int load_sources(struct loader *loader, const struct probe_config *config,
			const char *types_path)
{
	int err = open_object(loader, types_path);

	if (err || !load_object(loader, config, NULL))
		return err;
	/* One rejected program fails the whole object, so load each source alone to find it. */
	for (size_t i = 0; i < loader->count; i++) {
		struct loaded_source *loaded = &loader->sources[i];

		if (!loaded->hooks)
			continue;
		err = open_object(loader, types_path) ?: load_object(loader, config, loaded);
		if (err)
			disable_source(loaded, "load", err);
	}
	return open_object(loader, types_path) ?: load_object(loader, config, NULL);
}

int loader_load(struct loader *loader, const struct probe_config *config)
{
	char types_path[64];
	int types_fd = -1, err;

	libbpf_set_print(log_libbpf);
	err = loader_open(loader) ?: examine_kernel(loader, &types_fd);
	if (err)
		return err;
	/* The extract only saves time, so if there is none, the kernel's whole BTF is used. */
	snprintf(types_path, sizeof(types_path), "/proc/self/fd/%d", types_fd);
	err = load_sources(loader, config, access(types_path, R_OK) ? KERNEL_BTF : types_path);
	if (types_fd >= 0)
		close(types_fd);
	return err;
}

void loader_unload(struct loader *loader)
{
	for (size_t i = 0; i < loader->count; i++)
		loader_detach(&loader->sources[i]);
	close_object(loader);
}

int loader_attach(struct loader *loader, struct loaded_source *loaded)
{
	if (!loaded->hooks)
		return -EOPNOTSUPP;
	for (size_t i = 0; !loaded->attached && loaded->hooks->hooks[i].program; i++) {
		const struct hook *hook = &loaded->hooks->hooks[i];
		int err = -E2BIG;

		if (!hook->signature)
			continue;
		if (i < LOADER_HOOKS_MAX) {
			loaded->links[i] = bpf_program__attach(program_of(loader, hook->program));
			err = loaded->links[i] ? 0 : -errno;
		}
		if (err) {
			loader_detach(loaded);
			disable_source(loaded, "attach", err);
			return err;
		}
	}
	loaded->attached = true;
	return 0;
}

void loader_detach(struct loaded_source *loaded)
{
	for (size_t i = LOADER_HOOKS_MAX; i--;) {
		bpf_link__destroy(loaded->links[i]);
		loaded->links[i] = NULL;
	}
	loaded->attached = false;
}

int loader_program_fd(const struct loader *loader, const char *name)
{
	return bpf_program__fd(program_of(loader, name));
}

int loader_map_fd(const struct loader *loader, const char *name)
{
	return bpf_object__find_map_fd_by_name(loader->object, name);
}

uint64_t loader_dropped_events(const struct loader *loader)
{
	return __atomic_load_n(&loader->skeleton->bss->lost_events, __ATOMIC_RELAXED);
}

const struct hook_runs *loader_hook_runs(const struct loader *loader)
{
	return loader->skeleton->bss->hook_runs;
}

void loader_count_tick(struct loader *loader)
{
	__atomic_fetch_add(&loader->skeleton->bss->tick_count, 1, __ATOMIC_RELAXED);
}
