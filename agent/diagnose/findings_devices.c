/* SPDX-License-Identifier: GPL-2.0-only */
/* Findings about a device: its setting, and the work that shares it. */
#include <inttypes.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

/*
 * A read_ahead_kb this large is reported: it is twice the most that one stream is known to gain
 * from.
 */
#define HUGE_WINDOW_BYTES (16 * MIB)
/* `doctor` sees no workload, so it reports only values above what btrfs and tuned choose. */
#define DOUBTFUL_WINDOW_BYTES (4 * MIB)
/* Below this a scan waits for nearly every read. */
#define TINY_WINDOW_BYTES (16 * KIB)
/* Scans and random reads that overlap for less than this hardly delay each other. */
#define SHARED_NS (500 * NS_PER_MS)
/*
 * Each scan is compared with each random reader, so only this many of the most read files of each
 * kind are considered.
 */
#define SIDE_FILES_MAX 256

static int add_huge(struct snapshot *snapshot, const struct snapshot_device *device)
{
	const char *size = text_bytes(device->read_ahead_kb * KIB);
	const struct read_totals *reads = &device->reads;
	struct finding_draft draft = { .kind = FINDING_HUGE_READAHEAD, .bdi = device->bdi };

	/* The cost is halved, so that the findings about the affected files rank above this one. */
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *file = &snapshot->files[i];

		if (!strcmp(file->bdi, device->bdi))
			draft.cost_ns += finding_share_ns(finding_wait_ns(snapshot, file),
							  file->reads.wasted_bytes / 2,
							  file->reads.fetched_bytes);
	}
	finding_say(draft.summary, "%s has a huge readahead of %s",
		    finding_device_name(snapshot, device->bdi), size);
	finding_say(
		draft.evidence,
		"read_ahead_kb is %" PRIu32 ", so one page fault can read %s. Often nobody "
		"chose such a value: the kernel takes twice the optimal or largest request that a device "
		"or RAID reports.",
		device->read_ahead_kb, size);
	if (reads->wasted_bytes)
		finding_say(draft.evidence, " Of %s fetched, %s was evicted unused.",
			    text_bytes(reads->fetched_bytes), text_bytes(reads->wasted_bytes));
	finding_say(draft.advice, "Find out whether it was measured to help, and look for a udev "
				  "rule or tuned profile that sets it.");
	return finding_commit(snapshot, &draft);
}

/* The last test is for recordings that lack DEVICE_LOWER_DEFAULT. */
static bool lower_value_was_chosen(const struct snapshot_device *device)
{
	return !device->lower_default &&
	       device->lower_read_ahead_kb * KIB != DEFAULT_WINDOW_BYTES &&
	       device->lower_read_ahead_kb != 2 * (uint64_t)device->max_sectors_kb;
}

static int check_layer(struct snapshot *snapshot, const struct snapshot_device *device)
{
	struct finding_draft draft = { .kind = FINDING_WRONG_LAYER, .bdi = device->bdi };
	const char *lower = finding_device_name(snapshot, device->lower_bdi);
	const char *upper = finding_device_name(snapshot, device->bdi);

	if (!device->lower_bdi[0] || device->lower_read_ahead_kb == device->read_ahead_kb ||
	    !lower_value_was_chosen(device))
		return 0;
	finding_say(
		draft.summary,
		"readahead is set on the wrong layer: files follow %s, not the disk %s beneath it",
		upper, lower);
	finding_say(draft.evidence,
		    "The disk has read_ahead_kb %" PRIu32 ", but files get the %" PRIu32
		    " of %s: %s.",
		    device->lower_read_ahead_kb, device->read_ahead_kb, upper,
		    device->block ? "under LVM or md only the top device counts" :
				    "btrfs keeps a value of its own");
	finding_say(draft.advice, "Set readahead on %s, and not on the disk.", upper);
	return finding_commit(snapshot, &draft);
}

/* A device's scans, or its random readers. */
struct side {
	const struct snapshot_file *files[SIDE_FILES_MAX];
	size_t count;
	/*
	 * The remaining fields cover only files that were read while a file of the other side was.
	 */
	const struct snapshot_file *busiest;
	uint64_t fetched_bytes;
	uint64_t waits;
	uint64_t wait_ns;
	uint64_t shared_ns;
	uint64_t delay_ns; /* how much longer their waits were than on an idle device */
};

/* Returns how long @file was being read while a file of @side was. */
static uint64_t overlap_ns(const struct snapshot_file *file, const struct side *side)
{
	uint64_t sum_ns = 0;

	for (size_t i = 0; i < side->count; i++) {
		const struct snapshot_file *other = side->files[i];

		sum_ns += minus(
			MIN(file->idle_ns + file->active_ns, other->idle_ns + other->active_ns),
			MAX(file->idle_ns, other->idle_ns));
	}
	return MIN(sum_ns, file->active_ns);
}

static void sum_side(const struct snapshot *snapshot, struct side *side, const struct side *other)
{
	for (size_t i = 0; i < side->count; i++) {
		const struct snapshot_file *file = side->files[i];
		uint64_t shared_ns = overlap_ns(file, other);
		uint64_t wait_ns = finding_wait_ns(snapshot, file);
		uint64_t unloaded_ns = finding_unloaded_ns(snapshot, file->bdi, file->reads.waits);

		if (!shared_ns)
			continue;
		if (!side->busiest ||
		    file->reads.fetched_bytes > side->busiest->reads.fetched_bytes)
			side->busiest = file;
		side->fetched_bytes += file->reads.fetched_bytes;
		side->waits += file->reads.waits;
		side->wait_ns += wait_ns;
		side->shared_ns += shared_ns;
		side->delay_ns +=
			finding_share_ns(minus(wait_ns, unloaded_ns), shared_ns, file->active_ns);
	}
}

static void describe_mix(const struct snapshot *snapshot, const struct side *scans,
			 const struct side *random, struct finding_draft *draft)
{
	finding_say(draft->summary, "random and sequential work share %s: ",
		    finding_device_name(snapshot, draft->bdi));
	finding_say_program(draft->summary, random->busiest->comm, random->busiest->pid);
	finding_say(draft->summary, " queues behind the scans of ");
	finding_say_program(draft->summary, scans->busiest->comm, scans->busiest->pid);
	finding_say(draft->evidence, "Scans fetched %s in windows of %s, most of all from ",
		    text_bytes(scans->fetched_bytes), text_bytes(scans->busiest->window_bytes));
	finding_say_path(draft->evidence, scans->busiest->path);
	finding_say(draft->evidence,
		    " while random readers waited %" PRIu64 " times, most of all for ",
		    random->waits);
	finding_say_path(draft->evidence, random->busiest->path);
	finding_say(draft->evidence, ". Each of those waits took ");
	finding_say_time(draft->evidence, random->wait_ns / random->waits);
	finding_say(draft->evidence, " on average.");
	finding_say(draft->advice, "No single read_ahead_kb suits both: a larger one speeds the "
				   "scans and delays the random reads.");
	finding_say_agent(draft->advice, snapshot,
			  &(struct agent_help){ "gives each file its own window", HELP_WINDOW,
						draft->bdi, scans->busiest->comm,
						scans->busiest->cgroup, scans->busiest->path });
	finding_say(draft->advice,
		    " Otherwise move one of them to another device or another hour.");
}

static int check_mix(struct snapshot *snapshot, const struct snapshot_device *device)
{
	struct finding_draft draft = { .kind = FINDING_MIXED_DEVICE, .bdi = device->bdi };
	struct side scans = { 0 }, random = { 0 };

	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *file = &snapshot->files[i];

		if (strcmp(file->bdi, device->bdi) != 0 ||
		    !finding_is_current(snapshot, file->idle_ns))
			continue;
		/* A file that is read only briefly is neither a scan nor a random workload. */
		if (file->walk_id || file->loaded_at_start)
			continue;
		if (finding_reads_forward(file) && scans.count < SIDE_FILES_MAX)
			scans.files[scans.count++] = file;
		else if (file->pattern == PATTERN_RANDOM && random.count < SIDE_FILES_MAX)
			random.files[random.count++] = file;
	}
	sum_side(snapshot, &scans, &random);
	sum_side(snapshot, &random, &scans);
	if (!scans.busiest || !random.busiest || scans.fetched_bytes < NOTABLE_BYTES ||
	    random.waits < NOTABLE_WAITS || MIN(scans.shared_ns, random.shared_ns) < SHARED_NS)
		return 0;
	draft.file_id = random.busiest->id;
	draft.pid = random.busiest->pid;
	draft.cost_ns = random.delay_ns;
	describe_mix(snapshot, &scans, &random, &draft);
	return finding_commit(snapshot, &draft);
}

int findings_add_devices(struct snapshot *snapshot)
{
	int err = 0;

	for (size_t i = 0; i < snapshot->devices_count && !err; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];

		err = check_mix(snapshot, device);
		if (err || finding_action(snapshot, "read_ahead_kb", device->bdi, NULL))
			continue;
		if (device->read_ahead_kb * KIB >= HUGE_WINDOW_BYTES)
			err = add_huge(snapshot, device);
		if (!err)
			err = check_layer(snapshot, device);
	}
	return err;
}

static int add_small(struct snapshot *snapshot, const struct snapshot_device *device, bool nfs)
{
	struct finding_draft draft = { .kind = FINDING_SMALL_WINDOW, .bdi = device->bdi };

	finding_say(draft.summary, "%s%s has a readahead of only %s", nfs ? "the NFS mount " : "",
		    finding_device_name(snapshot, device->bdi),
		    text_bytes(device->read_ahead_kb * KIB));
	finding_say(draft.evidence,
		    "read_ahead_kb is %" PRIu32
		    ", so a sequential reader waits for %s again and again.",
		    device->read_ahead_kb, nfs ? "the server" : "the device");
	finding_say(draft.advice, "If anything scans files there, raise it with ");
	finding_say_command(draft.advice, device->bdi,
			    nfs ? AMPLE_WINDOW_BYTES : DEFAULT_WINDOW_BYTES);
	finding_say(draft.advice, "; programs must then reopen their files.%s",
		    nfs ? " nfsrahead(5) sets the value at every mount." : "");
	return finding_commit(snapshot, &draft);
}

static int check_setting(struct snapshot *snapshot, const struct snapshot_device *device, bool nfs)
{
	uint64_t bytes = device->read_ahead_kb * KIB;
	int err = check_layer(snapshot, device);

	/* No file uses the value of a disk beneath btrfs, LVM or md, so its size is not checked. */
	for (size_t i = 0; i < snapshot->devices_count; i++)
		if (!strcmp(snapshot->devices[i].lower_bdi, device->bdi))
			return err;
	if (!err && bytes > DOUBTFUL_WINDOW_BYTES)
		return add_huge(snapshot, device);
	if (!err &&
	    (nfs ? bytes <= DEFAULT_WINDOW_BYTES : device->block && bytes < TINY_WINDOW_BYTES))
		return add_small(snapshot, device, nfs);
	return err;
}

int findings_add_setting(struct snapshot *snapshot, const struct snapshot_device *device, bool nfs)
{
	size_t first = snapshot->findings_count;
	int err = check_setting(snapshot, device, nfs);

	for (size_t i = first; i < snapshot->findings_count && !err; i++)
		err = findings_advise_device(snapshot, &snapshot->findings[i]);
	return err;
}
