/* SPDX-License-Identifier: GPL-2.0-only */
/* A device has one read_ahead_kb, so all of its findings must advise the same value, or none. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

uint64_t findings_advised_bytes(const struct snapshot *snapshot,
				const struct snapshot_finding *finding)
{
	const struct snapshot_device *device = findings_device(snapshot, finding->bdi);
	const struct snapshot_file *file = findings_file(snapshot, finding->file_id);

	if (finding_is(finding, FINDING_HUGE_READAHEAD))
		return AMPLE_WINDOW_BYTES;
	if (finding_is(finding, FINDING_WRONG_LAYER) && device)
		return device->lower_read_ahead_kb * KIB;
	for (unsigned int kind = 0; file && finding_kind_name(kind); kind++)
		if (finding_is(finding, kind))
			return findings_window_for(snapshot, kind, file);
	return 0;
}

/* Returns a file that a larger (@grow) or smaller read_ahead_kb would slow down, or NULL. */
static const struct snapshot_file *find_victim(const struct snapshot *snapshot, const char *bdi,
					       bool grow)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *other = &snapshot->files[i];
		bool suffers =
			grow ? other->thrashing || (other->mapped && finding_skips_about(other)) :
			       !other->thrashing && finding_reads_forward(other);

		if (suffers && !other->hint_random && other->reads.fetched_bytes >= NOTABLE_BYTES &&
		    finding_is_current(snapshot, other->idle_ns) && !strcmp(other->bdi, bdi))
			return other;
	}
	return NULL;
}

struct device_advice findings_device_advice(const struct snapshot *snapshot, const char *bdi)
{
	struct device_advice advice = { 0 };
	uint64_t for_files = 0, for_device = 0;
	bool grows = false, shrinks = false;

	for (size_t i = 0; i < snapshot->findings_count; i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];
		const struct snapshot_file *file;
		uint64_t bytes;

		if (strcmp(finding->bdi, bdi) != 0)
			continue;
		advice.conflict |= finding_is(finding, FINDING_MIXED_DEVICE);
		bytes = findings_advised_bytes(snapshot, finding);
		file = findings_file(snapshot, finding->file_id);
		if (bytes && file) {
			*(bytes > file->max_window_bytes ? &grows : &shrinks) = true;
			for_files = for_files ?: bytes;
		} else {
			for_device = for_device ?: bytes;
		}
	}
	if (for_files)
		advice.victim = find_victim(snapshot, bdi, grows);
	advice.conflict |= advice.victim || (grows && shrinks);
	advice.bytes = for_files && !advice.conflict ? for_files : for_device;
	return advice;
}

static void say_value(char text[FINDING_TEXT_BYTES], const char *lead, const char *bdi,
		      uint64_t bytes)
{
	finding_say(text, " %s readahead for the whole device to %s with ", lead,
		    text_bytes(bytes));
	finding_say_command(text, bdi, bytes);
	finding_say(text, "; a program must then reopen the file.");
}

static void advise_for_file(const struct snapshot *snapshot, const struct snapshot_file *file,
			    const struct device_advice *advice, char text[FINDING_TEXT_BYTES])
{
	const struct snapshot_device *device = findings_device(snapshot, file->bdi);
	uint64_t present = device ? device->read_ahead_kb * KIB : file->max_window_bytes;
	bool grow = advice->bytes > file->max_window_bytes;

	if (advice->victim) {
		finding_say(text, " A read_ahead_kb that suits one reader there would slow ");
		finding_say_program(text, advice->victim->comm, advice->victim->pid);
		finding_say(text, ", so none is advised.");
	} else if (advice->conflict) {
		finding_say(text, " No single read_ahead_kb suits all the work on this device.");
	} else if (grow ? present >= advice->bytes : present <= advice->bytes) {
		finding_say(text,
			    " The device already has %s, but the file keeps the %s that it was "
			    "opened with: the program must reopen it.",
			    text_bytes(present), text_bytes(file->max_window_bytes));
	} else if (!finding_action(snapshot, "window", file->bdi, file->path) &&
		   !finding_action(snapshot, "read_ahead_kb", file->bdi, NULL)) {
		say_value(text, grow ? "Or raise" : "Or lower", file->bdi, advice->bytes);
	}
}

int findings_advise_device(const struct snapshot *snapshot, struct snapshot_finding *finding)
{
	const struct snapshot_file *file = findings_file(snapshot, finding->file_id);
	char text[FINDING_TEXT_BYTES], *longer;
	struct device_advice advice;

	if (!findings_advised_bytes(snapshot, finding))
		return 0;
	advice = findings_device_advice(snapshot, finding->bdi);
	text_copy(text, sizeof(text), finding->advice);
	if (file)
		advise_for_file(snapshot, file, &advice, text);
	else
		say_value(text, "To change it, set", finding->bdi, advice.bytes);
	longer = strdup(text);
	if (!longer)
		return -ENOMEM;
	free(finding->advice);
	finding->advice = longer;
	return 0;
}
