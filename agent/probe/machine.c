/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/machine.h"

#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "util/file.h"
#include "util/text.h"

int machine_boot_id(char id[BOOT_ID_BYTES])
{
	return file_read_text(id, BOOT_ID_BYTES, "/proc/sys/kernel/random/boot_id");
}

void machine_describe(struct start_event *event)
{
	uint64_t page_bytes = (uint64_t)getpagesize();
	struct timespec now;
	struct utsname name;

	clock_gettime(CLOCK_REALTIME, &now);
	event->wall_ns = (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
	event->memory_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * page_bytes;
	event->page_shift = (uint32_t)__builtin_ctzll(page_bytes);
	if (!uname(&name))
		text_copy(event->kernel, sizeof(event->kernel), name.release);
}

static uint64_t cpu_ns(int who)
{
	struct rusage usage = { 0 };

	getrusage(who, &usage);
	return (uint64_t)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * NS_PER_S +
	       (uint64_t)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) * NS_PER_US;
}

void machine_measure(struct machine_event *event)
{
	uint64_t dirty_kb = 0, writeback_kb = 0;
	char text[4096];

	if (!file_read_text(text, sizeof(text), "/proc/meminfo")) {
		file_field_u64(text, "Dirty", &dirty_kb);
		file_field_u64(text, "Writeback", &writeback_kb);
	}
	event->dirty_bytes = dirty_kb * KIB;
	event->writeback_bytes = writeback_kb * KIB;
	event->agent_cpu_ns = cpu_ns(RUSAGE_SELF) + cpu_ns(RUSAGE_CHILDREN);
	if (!file_read_text(text, sizeof(text), "/proc/self/statm"))
		event->agent_rss_bytes =
			strtoull(strchrnul(text, ' '), NULL, 10) * (uint64_t)getpagesize();
}
