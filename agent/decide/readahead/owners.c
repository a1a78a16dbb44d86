/* SPDX-License-Identifier: GPL-2.0-only */
/* Which process's file owns the journal entry of each open file whose limit is changed. */
#include "decide/readahead/tuned.h"

/*
 * At most this many files have a changed limit, which bounds the journal and the action log. When
 * that many do, a file replaces the idlest of them if it is DISPLACE_FACTOR times as busy.
 */
#define CHANGED_FILES_MAX 1024
#define DISPLACE_FACTOR 4
/* A file slower than this replaces no other, because low rates are too bursty to compare. */
#define DISPLACE_BYTES_PER_S MIB
/*
 * Extra entries for replaced files whose limit is still being restored, so that the files replacing
 * them need not wait.
 */
#define LEAVING_FILES_MAX 64

struct owner {
	struct table_node node;
	struct tuned_file *tuned;
};

const struct tuned_file *owners_find(const struct tuning *tuning, const struct read_file *file)
{
	const struct owner *owner = table_find(&tuning->owners, file->cookie);

	return owner ? owner->tuned : NULL;
}

void owners_release(struct tuning *tuning, struct tuned_file *tuned)
{
	struct owner *owner =
		tuned->owned ? table_find(&tuning->owners, tuned->file->cookie) : NULL;

	if (!owner)
		return;
	table_delete(&tuning->owners, owner);
	tuned->owned = tuned->displaced = false;
	tuned->file->claims.pins--;
}

static bool displace_idlest(struct tuning *tuning, const struct tuned_file *newcomer)
{
	uint64_t now_ns = tuning_now_ns(tuning);
	uint64_t lowest = rate_per_s(&newcomer->file->counts.rate, now_ns) / DISPLACE_FACTOR;
	struct tuned_file *idlest = NULL;
	struct owner *owner;

	if (lowest < DISPLACE_BYTES_PER_S / DISPLACE_FACTOR ||
	    table_count(&tuning->owners) >= CHANGED_FILES_MAX + LEAVING_FILES_MAX)
		return false;
	table_for_each(&tuning->owners, owner) {
		uint64_t rate = rate_per_s(&owner->tuned->file->counts.rate, now_ns);

		if (rate < lowest && owner->tuned->want.reason != REASON_NONE) {
			lowest = rate;
			idlest = owner->tuned;
		}
	}
	if (!idlest)
		return false;
	tuned_file_end(tuning, idlest, "a busier file needs its place in the journal");
	idlest->displaced = true;
	return true;
}

/*
 * Processes that share an open file share its limit, so only one of them owns the change. @tuned
 * may take it over to lower the limit, and to raise it only if the owner is idle.
 */
static bool take_over(struct tuning *tuning, struct tuned_file *previous_owner,
		      struct tuned_file *tuned, uint32_t pages)
{
	bool agree = previous_owner->have_pages == tuned->have_pages;

	/*
	 * Refuse until @tuned has seen the owner's change. Otherwise its retune job would fail, and
	 * the record of the original limit would be gone.
	 */
	if (previous_owner->in_flight || previous_owner->on_trial ||
	    (!agree && tuned->seen_ns <= previous_owner->changed_ns) ||
	    (agree && pages > tuned->have_pages &&
	     tuning_within(tuning, previous_owner->file->last_ns, BUSY_FILE_NS)))
		return false;
	action_log_supersede(&tuning->decide->action_log, previous_owner->want.action);
	owners_release(tuning, previous_owner);
	tuned->changed_ns = MAX(tuned->changed_ns, previous_owner->changed_ns);
	previous_owner->want = (struct window_setting){ .pages = previous_owner->have_pages };
	return true;
}

bool owners_claim(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages)
{
	struct owner *owner = table_find(&tuning->owners, tuned->file->cookie);

	if (tuned->owned || (owner && !take_over(tuning, owner->tuned, tuned, pages)))
		return tuned->owned;
	if (table_count(&tuning->owners) >= CHANGED_FILES_MAX && !displace_idlest(tuning, tuned)) {
		tuning->deferred_files += !tuned->deferred;
		tuned->deferred = true;
		tuned_file_hold(tuning, tuned, BUSY_FILE_NS,
				"too many other files have a changed window");
		return false;
	}
	owner = table_add(&tuning->owners, tuned->file->cookie, sizeof(*owner));
	if (owner) {
		owner->tuned = tuned;
		tuned->owned = true;
		tuned->file->claims.pins++;
	}
	return owner;
}
