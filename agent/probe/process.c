/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/process.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/file.h"

static bool is_living(uint32_t pid, uint32_t thread)
{
	char status[4096];

	/* The Name: line cannot forge a State: line, since newlines in it are escaped. */
	return !file_read_text(status, sizeof(status), "/proc/%u/task/%u/status", pid, thread) &&
	       !strstr(status, "\nState:\tZ") && !strstr(status, "\nState:\tX");
}

uint32_t process_living_thread(uint32_t pid)
{
	const struct dirent *entry;
	uint32_t found = pid;
	char path[32];
	DIR *threads;

	if (is_living(pid, pid))
		return pid;
	snprintf(path, sizeof(path), "/proc/%u/task", pid);
	threads = opendir(path);
	if (!threads)
		return pid;
	while (found == pid && (entry = readdir(threads))) {
		uint32_t thread = (uint32_t)strtoul(entry->d_name, NULL, 10);

		if (thread && is_living(pid, thread))
			found = thread;
	}
	closedir(threads);
	return found;
}
