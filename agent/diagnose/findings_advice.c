/* SPDX-License-Identifier: GPL-2.0-only */
/* The summary, evidence and remedy of each finding about files. */
#include <inttypes.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

static void say_summary(const struct file_group *group, struct finding_draft *draft,
			const char *complaint)
{
	finding_say_program(draft->summary, group->worst->comm, group->worst->pid);
	finding_say(draft->summary, " %s ", complaint);
	finding_say_path(draft->summary, group->worst->path);
	if (group->files > 1)
		finding_say(draft->summary, " and %zu more file%s", group->files - 1,
			    group->files > 2 ? "s" : "");
}

static void say_waste(const struct file_group *group, struct finding_draft *draft)
{
	const struct read_totals *reads = &group->reads;

	finding_say(draft->evidence,
		    "In windows of %s it fetched %s, of which %s (%u%%) was evicted unused and %s "
		    "is cached but unused.",
		    text_bytes(group->worst->window_bytes), text_bytes(reads->fetched_bytes),
		    text_bytes(reads->wasted_bytes),
		    finding_percent(reads->wasted_bytes, reads->fetched_bytes),
		    text_bytes(reads->unconsumed_bytes));
}

static void say_waits(const struct file_group *group, struct finding_draft *draft)
{
	const struct read_totals *reads = &group->reads;

	finding_say(draft->evidence,
		    "It waited for the device %" PRIu64 " times to fetch %s, %s for each wait.",
		    reads->waits, text_bytes(reads->fetched_bytes),
		    text_bytes(reads->fetched_bytes / MAX(reads->waits, 1)));
}

const struct snapshot_file *findings_victim(const struct snapshot *snapshot, const char *bdi,
					    bool grow)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *other = &snapshot->files[i];
		bool suffers =
			grow ? other->thrashing || (other->mapped && finding_skips_about(other)) :
			       !other->thrashing && finding_reads_forward(other);

		if (suffers && !other->hint_random && other->reads.fetched_bytes >= NOTABLE_BYTES &&
		    finding_is_current(snapshot, other) && !strcmp(other->bdi, bdi))
			return other;
	}
	return NULL;
}

/*
 * Writes the advice to change the window. The kernel copies read_ahead_kb into a file when it is
 * opened, so the advice also says how a new value can reach a file that is already open.
 */
static void say_new_window(const struct snapshot *snapshot, const struct file_group *group,
			   struct finding_draft *draft)
{
	const struct snapshot_file *file = group->worst;
	const struct snapshot_device *device = findings_device(snapshot, file->bdi);
	uint64_t advised = findings_window_for(snapshot, group->kind, file);
	uint64_t present = device ? device->read_ahead_kb * KIB : file->max_window_bytes;
	const struct snapshot_action *action =
		finding_action(snapshot, "window", file->bdi, file->path);
	bool grow = advised > file->max_window_bytes;
	const struct snapshot_file *victim = findings_victim(snapshot, file->bdi, grow);

	if (action) {
		finding_say(
			draft->advice,
			"The daemon has set this file's window to %s, as %s. A policy's readahead key overrides that.",
			action->to, action->reason);
		return;
	}
	if (grow ? present >= advised : present <= advised) {
		finding_say(draft->advice,
			    "The device already has %s, but the file keeps the %s that it was "
			    "opened with: the program must reopen it.",
			    text_bytes(present), text_bytes(file->max_window_bytes));
	} else {
		finding_say(draft->advice, "%s readahead to %s with ", grow ? "Raise" : "Lower",
			    text_bytes(advised));
		finding_say_command(draft->advice, file->bdi, advised);
		finding_say(draft->advice, "; the program must then reopen the file.");
		if (victim) {
			finding_say(draft->advice, " That would slow ");
			finding_say_program(draft->advice, victim->comm, victim->pid);
			finding_say(draft->advice, ", on the same device.");
		}
	}
	if (file->no_descriptor)
		finding_say(draft->advice, " It is mapped with its descriptor closed, so not even "
					   "'pagepilot run' can retune it before that.");
	else if (!snapshot->daemon)
		finding_say(draft->advice,
			    " 'pagepilot run' retunes just this file, while it is open.");
}

static void describe_random_waste(const struct snapshot *snapshot, const struct file_group *group,
				  struct finding_draft *draft)
{
	say_summary(group, draft,
		    group->worst->pattern == PATTERN_STRIDED ?
			    "skips most pages, so readahead is wasted on" :
			    "reads at random, so readahead is wasted on");
	say_waste(group, draft);
	say_new_window(snapshot, group, draft);
	finding_say(draft->advice, " In the program, %s has the same effect.",
		    group->worst->mapped ? "MADV_RANDOM" : "POSIX_FADV_RANDOM");
	if (group->reads.wasted_bytes < group->reads.unconsumed_bytes / 4)
		finding_say(draft->advice,
			    " If the file fits in memory and will all be read in the "
			    "end, this only warms the cache: leave it.");
}

static void describe_small_window(const struct snapshot *snapshot, const struct file_group *group,
				  struct finding_draft *draft)
{
	const char *fstype = group->worst->fstype;

	say_summary(group, draft, "is starved by a small readahead window on");
	finding_say(draft->evidence, "It reads in order, with a window limited to %s. ",
		    text_bytes(group->worst->max_window_bytes));
	say_waits(group, draft);
	say_new_window(snapshot, group, draft);
	if (!strncmp(fstype, "nfs", 3))
		finding_say(draft->advice, " NFS starts each mount at 128 KiB whatever its rsize; "
					   "nfsrahead(5) sets the value at every mount.");
	else if (!strncmp(fstype, "fuse", 4))
		finding_say(draft->advice,
			    " A FUSE mount has its own value, lost at each unmount.");
	finding_say(draft->advice, " No window helps a device that is at its bandwidth limit.");
}

static void describe_hint(const struct file_group *group, struct finding_draft *draft)
{
	const struct snapshot_file *file = group->worst;
	const char *hint = file->mapped ? "MADV_RANDOM" : "POSIX_FADV_RANDOM";

	if (finding_skips_about(file)) {
		hint = "MADV_SEQUENTIAL";
		say_summary(group, draft, "hints at a scan but skips about in");
		say_waste(group, draft);
	} else {
		say_summary(group, draft, "turned readahead off with a hint, yet scans");
		finding_say(draft->evidence, "It reads in order under %s. ", hint);
		say_waits(group, draft);
	}
	finding_say(draft->advice,
		    "Tuning cannot help: %s overrides the device's setting, and pagepilot respects "
		    "it. Have the program drop the hint for this work; many have an option for it.",
		    hint);
}

static void describe_thrashing(const struct snapshot *snapshot, const struct file_group *group,
			       struct finding_draft *draft)
{
	const struct snapshot_file *file = group->worst;

	say_summary(group, draft, "is thrashing: readahead is evicted before use in");
	finding_say(draft->evidence, "%s had to be read a second time. ",
		    text_bytes(group->reads.thrashed_bytes));
	say_waste(group, draft);
	if (findings_window_for(snapshot, group->kind, file)) {
		say_new_window(snapshot, group, draft);
		finding_say(draft->advice, " More memory also ends it:");
	} else {
		finding_say(draft->advice, "Tuning cannot help: the window is already small. Run "
					   "fewer streams at once, or give them more memory:");
	}
	finding_say(draft->advice, " check the program's memory limit (cgroup ");
	finding_say_path(draft->advice, file->cgroup);
	finding_say(draft->advice, ").");
}

static void describe_unpredicted(const struct snapshot *snapshot, const struct file_group *group,
				 struct finding_draft *draft)
{
	bool reverse = group->kind == FINDING_REVERSE;

	say_summary(group, draft,
		    reverse ? "waits for each read as it goes backwards through" :
			      "waits for each read as it strides through");
	say_waits(group, draft);
	if (findings_window_for(snapshot, group->kind, group->worst)) {
		say_new_window(snapshot, group, draft);
		return;
	}
	finding_say(draft->advice, "Tuning read_ahead_kb cannot help: the kernel does not follow "
				   "this pattern. ");
	finding_say(
		draft->advice,
		"'pagepilot run' prefetches it (%s = auto), or the program can announce its next "
		"reads with POSIX_FADV_WILLNEED.",
		group->worst->hint_random ? "prefetch_scattered" : "prefetch");
}

void findings_describe_group(const struct snapshot *snapshot, const struct file_group *group,
			     struct finding_draft *draft)
{
	switch (group->kind) {
	case FINDING_RANDOM_WASTE:
		describe_random_waste(snapshot, group, draft);
		break;
	case FINDING_SMALL_WINDOW:
		describe_small_window(snapshot, group, draft);
		break;
	case FINDING_HARMFUL_HINT:
		describe_hint(group, draft);
		break;
	case FINDING_THRASHING:
		describe_thrashing(snapshot, group, draft);
		break;
	default:
		describe_unpredicted(snapshot, group, draft);
	}
}
