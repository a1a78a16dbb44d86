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
		    text_bytes(findings_wasting_window_bytes(group->worst)),
		    text_bytes(reads->fetched_bytes), text_bytes(reads->wasted_bytes),
		    finding_percent(reads->wasted_bytes, reads->fetched_bytes),
		    text_bytes(reads->unconsumed_bytes));
}

static void say_waits(const struct file_group *group, struct finding_draft *draft)
{
	const struct read_totals *reads = &group->reads;

	finding_say(draft->evidence, "It waited ");
	if (group->wait_ns) {
		finding_say_time(draft->evidence, group->wait_ns);
		finding_say(draft->evidence, " ");
	}
	finding_say(draft->evidence,
		    "for the device, %" PRIu64 " times, to fetch %s: %s for each wait.",
		    reads->waits, text_bytes(reads->fetched_bytes),
		    text_bytes(reads->fetched_bytes / MAX(reads->waits, 1)));
}

static void say_help(const struct snapshot *snapshot, const struct snapshot_file *file,
		     struct finding_draft *draft, const char *offer, enum help_kind kind)
{
	finding_say_agent(draft->advice, snapshot,
			  &(struct agent_help){ offer, kind, file->bdi, file->comm, file->cgroup,
						file->path });
}

/*
 * Says how this file alone can get another window. That is safer than a new value for the whole
 * device, which findings_advise_device() adds as the last resort.
 */
static void say_new_window(const struct snapshot *snapshot, const struct file_group *group,
			   struct finding_draft *draft)
{
	if (group->worst->no_descriptor)
		finding_say(
			draft->advice,
			"It is mapped with its descriptor closed, so nothing can retune it until "
			"the program reopens it.");
	else
		say_help(snapshot, group->worst, draft, "retunes just this file, while it is open",
			 HELP_WINDOW);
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
	finding_say(draft->advice, " In the program, %s turns readahead off.",
		    group->worst->mapped ? "MADV_RANDOM" : "POSIX_FADV_RANDOM");
	if (group->reads.wasted_bytes < group->reads.unconsumed_bytes / 4)
		finding_say(draft->advice,
			    " If the file fits in memory and will all be read in the "
			    "end, this only warms the cache: leave it.");
}

static void describe_small_window(const struct snapshot *snapshot, const struct file_group *group,
				  struct finding_draft *draft)
{
	const struct snapshot_device *device = findings_device(snapshot, group->worst->bdi);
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
	if (device && device->model.bandwidth_bytes_per_s &&
	    finding_percent(device->mean_load.bytes_per_s, device->model.bandwidth_bytes_per_s) >=
		    SATURATED_PERCENT)
		finding_say(
			draft->advice,
			" The gain may be small: the device is near its measured bandwidth of %s/s.",
			text_bytes(device->model.bandwidth_bytes_per_s));
}

static void describe_hint(const struct snapshot *snapshot, const struct file_group *group,
			  struct finding_draft *draft)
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
		    "Have the program drop %s for this work; many have an option for it. The hint "
		    "overrides the device's readahead, so changing read_ahead_kb does not help.",
		    hint);
	if (!finding_skips_about(file))
		say_help(snapshot, file, draft,
			 "can still prefetch for the scan, leaving the hint alone", HELP_SCATTERED);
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
	finding_say(draft->advice, " check the program's memory limit (");
	finding_say_cgroup(draft->advice, snapshot, file->cgroup);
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
	if (!findings_window_for(snapshot, group->kind, group->worst))
		finding_say(draft->advice, "Tuning read_ahead_kb cannot help: the kernel does not "
					   "follow this pattern.");
	say_help(snapshot, group->worst, draft, "prefetches along the pattern",
		 group->worst->hint_random ? HELP_SCATTERED : HELP_PREFETCH);
	finding_say(draft->advice,
		    " The program can also announce its next reads with POSIX_FADV_WILLNEED.");
}

static void describe_scattered(const struct snapshot *snapshot, const struct file_group *group,
			       struct finding_draft *draft)
{
	uint64_t whole_ns = finding_transfer_ns(snapshot, draft->bdi, group->size_bytes);

	say_summary(group, draft, "waits for one scattered read after another in");
	say_waits(group, draft);
	finding_say(draft->evidence, " The %s %s.", group->files > 1 ? "files hold" : "file holds",
		    text_bytes(group->size_bytes));
	say_help(snapshot, group->worst, draft,
		 "reads in the regions that keep being missed, if they fit in memory",
		 HELP_SCATTERED);
	if (group->size_bytes > snapshot->memory_bytes || whole_ns > group->wait_ns) {
		finding_say(
			draft->advice,
			" Reading all of it first would not pay, so beyond that only a device with "
			"less latency, or more reads at once in the program, can help.");
		return;
	}
	finding_say(draft->advice, " Reading all of it once beforehand, as with cat, also ends the "
				   "waits if it fits in memory.");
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
		describe_hint(snapshot, group, draft);
		break;
	case FINDING_THRASHING:
		describe_thrashing(snapshot, group, draft);
		break;
	case FINDING_SCATTERED:
		describe_scattered(snapshot, group, draft);
		break;
	default:
		describe_unpredicted(snapshot, group, draft);
	}
}
