/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/skips.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "probe/probe.h"

/*
 * The recent counts halve in this time, which is about the length of a trial. Judging each tick
 * alone would overreact, since one time slice of skipped runs is a large share of a tick.
 */
#define HALF_LIFE_NS (500 * NS_PER_MS)

#define HOOK_NAME(program) #program,
static const char *const hook_names[] = { HOOK_PROGRAMS(HOOK_NAME) };

static uint32_t runs_of(const struct loader *loader, size_t hook)
{
	int cpus = MIN(libbpf_num_possible_cpus(), HOOK_RUNS_CPUS);
	const struct hook_runs *per_cpu = loader_hook_runs(loader);
	uint32_t runs = 0;

	for (int cpu = 0; cpu < cpus; cpu++)
		runs += __atomic_load_n(&per_cpu[cpu].runs[hook], __ATOMIC_RELAXED);
	return runs;
}

/* Returns how often the kernel has skipped the hook's program, or 0 if it is not loaded. */
static uint64_t skipped_runs_of(const struct loader *loader, size_t hook)
{
	int fd = loader_program_fd(loader, hook_names[hook]);
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info);

	return fd < 0 || bpf_obj_get_info_by_fd(fd, &info, &size) ? 0 : info.recursion_misses;
}

/*
 * Each hook is counted separately. In a sum, the skips of a hook that runs once per window would
 * vanish beside the runs of a hook that runs once per page.
 */
void skips_check(struct skips *skips, const struct loader *loader, struct probe *probe)
{
	uint64_t halvings = (monotonic_ns() - skips->halved_ns) / HALF_LIFE_NS;
	uint64_t shift = MIN(halvings, 63);

	skips->halved_ns += halvings * HALF_LIFE_NS;
	for (size_t i = 0; i < HOOKS_COUNT; i++) {
		struct hook_skips *hook = &skips->hooks[i];
		uint64_t skipped = minus(skipped_runs_of(loader, i), hook->skipped_runs);
		uint32_t ran = runs_of(loader, i) - hook->runs;
		struct skips_event event;

		hook->runs += ran;
		hook->skipped_runs += skipped;
		hook->recent_runs = (hook->recent_runs >> shift) + ran;
		hook->recent_skipped_runs = (hook->recent_skipped_runs >> shift) + skipped;
		if (!skipped)
			continue;
		skips->skipped_runs += skipped;
		event = (struct skips_event){ .skipped_runs = skips->skipped_runs,
					      .recent_runs = hook->recent_runs,
					      .recent_skipped_runs = hook->recent_skipped_runs };
		probe_emit(probe, &event, EVENT_SKIPS, sizeof(event));
	}
}
