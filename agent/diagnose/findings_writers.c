/* SPDX-License-Identifier: GPL-2.0-only */
/* Bursts of dirty pages, one finding for each device. */
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

/*
 * The smallest burst that is reported. A modest volume takes a second to write it, which noticeably
 * delays an fsync.
 */
#define BURST_BYTES (128 * MIB)

static bool counts(const struct snapshot *snapshot, const struct snapshot_writer *writer,
		   const char *bdi)
{
	bool over = !writer->dirty_bytes && !writer->in_flight_bytes && !writer->bytes_per_s;

	return !(snapshot->daemon && over) && !strcmp(writer->bdi, bdi);
}

const struct snapshot_writer *findings_writer(const struct snapshot *snapshot, const char *bdi)
{
	const struct snapshot_writer *worst = NULL;

	for (size_t i = 0; i < snapshot->writers_count; i++) {
		const struct snapshot_writer *writer = &snapshot->writers[i];

		if (counts(snapshot, writer, bdi) &&
		    (!worst || writer->peak_dirty_bytes > worst->peak_dirty_bytes))
			worst = writer;
	}
	return worst;
}

static void say_write_behind(const struct snapshot *snapshot, struct finding_draft *draft)
{
	const struct snapshot *daemon = finding_daemon(snapshot);

	if (!daemon)
		finding_say(draft->advice, "'pagepilot run --set write_behind=sequential' writes");
	else if (daemon->paused || daemon->dry_run)
		finding_say(
			draft->advice,
			"The daemon is %s. When it acts, write_behind = sequential in its policy "
			"writes",
			daemon->paused ? "paused" : "in a dry run");
	else
		finding_say(draft->advice,
			    "write_behind = sequential in the daemon's policy writes");
	finding_say(draft->advice, " it out as it goes; add write_behind_throttle=on if the writer "
				   "outruns the device.");
}

static void describe_burst(const struct snapshot *snapshot, const struct snapshot_writer *worst,
			   uint64_t burst_bytes, struct finding_draft *draft)
{
	finding_say_program(draft->summary, worst->comm, worst->pid);
	finding_say(draft->summary,
		    " is the largest writer in a burst of %s of dirty pages, writing ",
		    text_bytes(burst_bytes));
	finding_say_path(draft->summary, worst->path);
	finding_say(draft->evidence,
		    "It wrote %s to that file, and up to %s of it was waiting for %s. Dirty and "
		    "writeback memory peaked at %s, machine-wide. Other programs' fsync and reads "
		    "can stall while it is flushed.",
		    text_bytes(worst->written_bytes), text_bytes(worst->peak_dirty_bytes),
		    finding_device_name(snapshot, worst->bdi),
		    text_bytes(snapshot->peak_dirty_bytes));
	if (worst->flushed_bytes)
		finding_say(draft->advice, "Write-behind is on, but the writer outruns the device. "
					   "write_behind_throttle = on makes writers there wait.");
	else if (worst->sequential)
		say_write_behind(snapshot, draft);
	else
		finding_say(draft->advice,
			    "Write-behind cannot help: the writes are not in order.");
	finding_say(draft->advice, " Lowering vm.dirty_background_bytes and vm.dirty_bytes bounds "
				   "bursts for the whole machine.");
}

static int check_burst(struct snapshot *snapshot, const struct snapshot_writer *worst)
{
	struct finding_draft draft = { .kind = FINDING_DIRTY_BURST, .bdi = worst->bdi };
	uint64_t burst_bytes = 0;

	/* The writers may have peaked at different times, so sum their current levels instead. */
	for (size_t i = 0; i < snapshot->writers_count; i++)
		if (counts(snapshot, &snapshot->writers[i], worst->bdi))
			burst_bytes += snapshot->writers[i].dirty_bytes +
				       snapshot->writers[i].in_flight_bytes;
	burst_bytes = MAX(burst_bytes, worst->peak_dirty_bytes);
	if (burst_bytes < BURST_BYTES)
		return 0;
	draft.cost_ns = finding_transfer_ns(snapshot, worst->bdi, burst_bytes);
	describe_burst(snapshot, worst, burst_bytes, &draft);
	return finding_commit(snapshot, &draft);
}

int findings_add_writers(struct snapshot *snapshot)
{
	int err = 0;

	for (size_t i = 0; i < snapshot->devices_count && !err; i++) {
		const struct snapshot_writer *worst =
			findings_writer(snapshot, snapshot->devices[i].bdi);

		if (worst)
			err = check_burst(snapshot, worst);
	}
	return err;
}
