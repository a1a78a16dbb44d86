/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_habits.h"

#include <string.h>

#include "util/table.h"

/* Counts are halved at these sums, so that a change of habit shows soon. */
#define STEPS_KEPT 64
#define TALLY_KEPT 64
#define FILES_FIRST_KEPT 4
/* If no order shows after this many steps, the walk counts as random (ORDER_SHUFFLED). */
#define SHUFFLED_STEPS 8
/* After a read, this many lookups say nothing about the order. */
#define LOOKUPS_IGNORED 16
/* A program that only opens files, or reads just its settings, gets no data. */
#define LEAST_DATA_MISSES 3
/* One lookup without a read proves nothing, since that file may be about to be read. */
#define LEAST_UNREAD_LOOKUPS 2
/* Beyond this a file is a stream, which the kernel reads ahead well. */
#define HEAD_MAX_BYTES (8 * MIB)
/*
 * After this many files, the amount prefetched of each file is halved, which costs one miss if the
 * walker still needs more.
 */
#define HEAD_RETEST_FILES 1024
#define HEAD_MIN_BYTES (16 * KIB)

#define CLASS_DIRECTORY 1U
#define CLASS_HIDDEN 2U

uint32_t habits_class_of(const char *name, bool directory)
{
	const char *text = directory ? name : strrchr(name, '.') ?: "";

	/* Numbered files, such as rotated logs or a table's segments, are one class. */
	if (!directory && text[0] && !text[1 + strspn(text + 1, "0123456789")])
		text = ".0";
	return (uint32_t)table_key_pair(table_key_of(text), 1) << 2 |
	       (directory ? CLASS_DIRECTORY : 0) | (name[0] == '.' ? CLASS_HIDDEN : 0);
}

static uint32_t agreeing(const struct step_counts *counts, struct sorting sorting)
{
	uint32_t rising = counts->rising[sorting.key];

	return sorting.reverse ? counts->steps - rising : rising;
}

/*
 * Whether four steps in five agree with @sorting. One extra step is counted against it, so that at
 * least four steps are needed.
 */
static bool shows(const struct step_counts *counts, struct sorting sorting)
{
	return 5 * agreeing(counts, sorting) >= 4 * (counts->steps + 1);
}

static bool allows(const struct step_counts *counts, struct sorting sorting)
{
	return 5 * agreeing(counts, sorting) >= 4 * counts->steps;
}

static void count_step(struct step_counts *counts, const struct tree_listing *listing,
		       uint32_t from, uint32_t to)
{
	bool halve = ++counts->steps == STEPS_KEPT;

	counts->steps >>= halve;
	for (enum order_key key = 0; key < ORDER_KEYS; key++) {
		counts->rising[key] += listing_compare(listing, key, from, to) < 0;
		counts->rising[key] >>= halve;
	}
	/* Only a better order replaces the present one, since a change means sorting again. */
	for (int reverse = 0; reverse < 2; reverse++) {
		for (enum order_key key = 0; key < ORDER_KEYS; key++) {
			struct sorting other = { key, reverse };

			if (agreeing(counts, other) > agreeing(counts, counts->best) &&
			    shows(counts, other))
				counts->best = other;
		}
	}
}

static void forget_skips(struct tree_habits *habits)
{
	for (size_t i = 0; i < HABIT_CLASSES; i++)
		habits->classes[i].skipped = 0;
	habits->files.skipped = habits->directories.skipped = 0;
}

/* Most programs treat files and directories alike, but `sorted(files)` in a script does not. */
static void choose_order(struct tree_habits *habits)
{
	const struct step_counts *files = &habits->file_steps, *dirs = &habits->directory_steps;
	bool files_known = shows(files, files->best), dirs_known = shows(dirs, dirs->best);
	struct tree_order *order = &habits->order;
	const struct tree_order earlier = *order;

	if (files_known || (dirs_known && allows(files, dirs->best))) {
		habits->state = ORDER_KNOWN;
		order->files = files_known ? files->best : dirs->best;
		order->directories =
			dirs_known && !allows(dirs, order->files) ? dirs->best : order->files;
	} else if (files->steps >= SHUFFLED_STEPS ||
		   (!dirs_known && dirs->steps >= SHUFFLED_STEPS)) {
		habits->state = ORDER_SHUFFLED;
	} else {
		habits->state = ORDER_UNKNOWN;
	}
	if (!sortings_are_equal(earlier.files, order->files) ||
	    !sortings_are_equal(earlier.directories, order->directories))
		forget_skips(habits);
	order->files_first =
		habits->files_first > 0 || !sortings_are_equal(order->files, order->directories);
}

void habits_note_step(struct tree_habits *habits, const struct tree_listing *listing,
		      enum visit_kind kind, uint32_t from, uint32_t to)
{
	if (kind == VISIT_LOOKUP && habits->lookups_ignored) {
		habits->lookups_ignored--;
		return;
	}
	if (kind == VISIT_READ && !habits->lookups_ignored)
		habits->file_steps = (struct step_counts){ .best = habits->file_steps.best };
	if (kind == VISIT_READ)
		habits->lookups_ignored = LOOKUPS_IGNORED;
	count_step(kind == VISIT_ENTER ? &habits->directory_steps : &habits->file_steps, listing,
		   from, to);
	choose_order(habits);
}

void habits_note_files_first(struct tree_habits *habits, bool files_first)
{
	int evidence = habits->files_first + (files_first ? 1 : -1);

	habits->files_first = MAX(-FILES_FIRST_KEPT, MIN(evidence, FILES_FIRST_KEPT));
	choose_order(habits);
}

static size_t slot_of(uint32_t class)
{
	return (class >> 2) % HABIT_CLASSES;
}

static void count(struct tally *tally, bool taken, bool was_skipped)
{
	if (was_skipped && tally->skipped)
		tally->skipped--;
	*(taken ? &tally->taken : &tally->skipped) += 1;
	if (tally->taken + tally->skipped >= TALLY_KEPT) {
		tally->taken = (tally->taken + 1) / 2;
		tally->skipped /= 2;
	}
}

static void count_entry(struct tree_habits *habits, const struct tree_entry *entry, bool taken)
{
	struct tally *own = &habits->classes[slot_of(entry->class)];
	bool was_skipped = taken && (entry->flags & ENTRY_SKIPPED);

	count(entry->flags & ENTRY_DIRECTORY ? &habits->directories : &habits->files, taken,
	      was_skipped);
	/* Classes with one member each, as most directories are, must not displace a common one. */
	if (own->class != entry->class && own->taken + own->skipped > 1) {
		*(own->taken > own->skipped ? &own->taken : &own->skipped) -= 1;
		return;
	}
	if (own->class != entry->class)
		*own = (struct tally){ .class = entry->class };
	count(own, taken, was_skipped);
}

void habits_note_taken(struct tree_habits *habits, const struct tree_entry *entry)
{
	count_entry(habits, entry, true);
	if (!(entry->flags & ENTRY_DIRECTORY) && ++habits->files_within_head == HEAD_RETEST_FILES) {
		habits->head_bytes = MAX(habits->head_bytes / 2, HEAD_MIN_BYTES);
		habits->files_within_head = habits->furthest_bytes = 0;
	}
}

void habits_note_skipped(struct tree_habits *habits, const struct tree_entry *entry)
{
	count_entry(habits, entry, false);
}

void habits_note_window(struct tree_habits *habits, uint64_t file, uint32_t start_byte,
			uint32_t end_byte)
{
	/*
	 * A reader that continues past the prefetched part may go further still, so double that
	 * part. A jump to a trailer is ignored.
	 */
	uint64_t wanted = MIN(start_byte ? 2 * (uint64_t)end_byte : end_byte, HEAD_MAX_BYTES);
	bool furthest = file == habits->furthest_file;
	uint32_t confirmed = furthest ? 0 : (uint32_t)MIN(wanted, habits->furthest_bytes);

	habits->data_misses += !start_byte;
	if (start_byte > MAX(habits->head_bytes, furthest ? habits->furthest_bytes : 0))
		return;
	if (confirmed > habits->head_bytes) {
		habits->head_bytes = confirmed;
		habits->files_within_head = 0;
	}
	if (wanted > habits->furthest_bytes) {
		habits->furthest_file = file;
		habits->furthest_bytes = (uint32_t)wanted;
	}
}

bool habits_wants(const struct tree_habits *habits, const struct tree_entry *entry)
{
	const struct tally *own = &habits->classes[slot_of(entry->class)];
	bool directory = entry->flags & ENTRY_DIRECTORY, known = own->class == entry->class;
	const struct tally *all = directory ? &habits->directories : &habits->files;

	if (!directory &&
	    (!(entry->flags & ENTRY_REGULAR) || habits->data_misses < LEAST_DATA_MISSES))
		return false;
	/*
	 * In a random order, skipped files cannot be recognised, so want only suffixes that were
	 * read.
	 */
	if (habits->state == ORDER_SHUFFLED && !directory)
		return known && own->taken;
	if (known && own->taken + own->skipped)
		return own->taken >= own->skipped;
	/* Many programs leave out .git and its like, so those wait until one has been entered. */
	if (directory)
		return !(entry->class & CLASS_HIDDEN) && all->taken &&
		       (habits->state == ORDER_SHUFFLED || all->taken >= all->skipped);
	return all->taken >= LEAST_DATA_MISSES && all->taken >= 3 * all->skipped;
}

bool habits_wants_inodes(const struct tree_habits *habits)
{
	return habits->unread_lookups >= LEAST_UNREAD_LOOKUPS;
}

const char *habits_order_name(const struct tree_habits *habits)
{
	static const char *const names[][2] = {
		[ORDER_DIRECTORY] = { "in directory order", "in reverse directory order" },
		[ORDER_INODE] = { "by inode", "by inode, descending" },
		[ORDER_VERSION] = { "by name", "by name, descending" },
		[ORDER_NAME] = { "by name", "by name, descending" },
		[ORDER_FOLDED_NAME] = { "by name", "by name, descending" },
	};

	if (habits->state == ORDER_KNOWN)
		return names[habits->order.files.key][habits->order.files.reverse];
	return habits->state == ORDER_SHUFFLED ? "in no order" : "";
}
