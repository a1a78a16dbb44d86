/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/payoff.h"

#define PROGRAMS_MAX 256
/*
 * The classic rent-or-buy (ski rental) rule would read a region in once the waiting equals the
 * whole cost of doing so. Half is enough here, since the reader keeps running while its file is
 * read in, and the reading stops when the reader does.
 */
#define FIRST_SHARE 0.5
#define TRUSTED_SHARE (FIRST_SHARE / 16)
/*
 * A trusted process is trusted for files of up to this many times the size of the region that paid
 * off.
 */
#define TRUSTED_GROWTH 4
/* After each region that went unused, the program must wait this many times longer for the next. */
#define SHARE_STEP 4
#define UNUSED_MAX 2
#define TRUSTED_NS (30 * NS_PER_S)
#define REMEMBERED_NS (600 * NS_PER_S)
/*
 * A process becomes trusted when a region saves this many times its cost. It stops being trusted
 * when a region saves less than its cost.
 */
#define GOOD_PAYOFF 2

struct program {
	struct table_node node; /* the key is key_of(), and the tag of its samples */
	struct payoff_subject subject; /* its inode_id is 0 once it has been judged */
	uint32_t pid; /* the process for which the subject was read in */
	uint32_t unused; /* regions in a row that did not pay off */
	uint64_t trusted_until_ns;
	uint64_t trusted_pages;
};

/*
 * The key also serves as the tag of page-state samples. The top bit keeps it distinct from other
 * modules' tags, which count from 1.
 */
static uint64_t key_of(const struct read_file *file)
{
	return table_key_pair(file->cgroup->node.key, table_key_of(file->comm)) | UINT64_C(1) << 63;
}

bool payoff_is_trusted(const struct payoffs *payoffs, const struct read_file *file)
{
	const struct program *program = table_find(&payoffs->programs, key_of(file));

	return program && program->pid == file->pid &&
	       payoffs->host->now_ns < program->trusted_until_ns &&
	       file->state.size_pages <= program->trusted_pages;
}

double payoff_share(const struct payoffs *payoffs, const struct read_file *file)
{
	const struct program *program = table_find(&payoffs->programs, key_of(file));
	double share = FIRST_SHARE;

	for (uint32_t i = 0; program && i < program->unused; i++)
		share *= SHARE_STEP;
	return payoff_is_trusted(payoffs, file) ? TRUSTED_SHARE : share;
}

void payoff_note(struct payoffs *payoffs, const struct read_file *file,
		 const struct payoff_subject *subject)
{
	struct program *program = table_find(&payoffs->programs, key_of(file));

	if (!program && table_count(&payoffs->programs) >= PROGRAMS_MAX)
		table_delete(&payoffs->programs, table_first(&payoffs->programs));
	program = program ?: table_add(&payoffs->programs, key_of(file), sizeof(*program));
	if (!program)
		return;
	if (program->pid != file->pid)
		program->trusted_until_ns = 0;
	program->pid = file->pid;
	program->subject = *subject;
}

static void ask(const struct payoffs *payoffs, const struct program *program)
{
	const struct extent *extent = &program->subject.extent;
	/*
	 * Use an odd step, so that the samples do not all fall at the same offset within a
	 * database's larger pages.
	 */
	uint64_t pages = extent->end - extent->start, step = pages / SAMPLE_PAGES_MAX | 1;

	if (!program->subject.inode_id)
		return;
	payoffs->actor->ask(payoffs->actor->context,
			    &(struct read_query){
				    .kind = QUERY_PAGES,
				    .id = program->subject.inode_id,
				    .tag = program->node.key,
				    .start_byte = (int64_t)host_bytes(payoffs->host, extent->start),
				    .step_bytes = (int64_t)host_bytes(payoffs->host, step),
				    .samples = (uint32_t)MIN(pages / step, SAMPLE_PAGES_MAX),
			    });
}

void payoff_check_early(const struct payoffs *payoffs, const struct read_file *file)
{
	const struct program *program = table_find(&payoffs->programs, key_of(file));

	if (program && program->pid == file->pid &&
	    program->subject.inode_id != file->inode->node.key)
		ask(payoffs, program);
}

void payoff_tick(struct payoffs *payoffs)
{
	uint64_t now_ns = payoffs->host->now_ns;
	struct program *program;

	table_for_each(&payoffs->programs, program) {
		uint64_t overdue_ns = minus(now_ns, program->subject.judge_ns);

		if (overdue_ns > REMEMBERED_NS)
			table_delete(&payoffs->programs, program);
		else if (overdue_ns > 2 * NS_PER_S)
			program->subject.inode_id = 0; /* no answer: the inode is gone */
		else if (overdue_ns)
			ask(payoffs, program);
	}
}

void payoff_take_sample(struct payoffs *payoffs, const struct reads *reads,
			const struct page_sample_event *sample)
{
	struct program *program = table_find(&payoffs->programs, sample->tag);
	const struct read_inode *inode = table_find(&reads->inodes, sample->inode_id);
	uint64_t now_ns = payoffs->host->now_ns;
	int present = 0, used = 0;
	double payoff;
	bool unknown;

	if (!program || program->subject.inode_id != sample->inode_id)
		return;
	for (size_t word = 0; word < SAMPLE_WORDS; word++) {
		present += __builtin_popcountll(sample->present[word]);
		used += __builtin_popcountll(sample->touched[word] | sample->active[word]);
	}
	unknown = !used && program->subject.hides_use && 2 * present > (int)sample->samples;
	/*
	 * If the inode has been under reclaim, count absent pages as unused. Otherwise they are
	 * holes or were dropped on request, and are left out.
	 */
	if (inode && inode->reclaimed)
		present = (int)sample->samples;
	payoff = program->subject.miss_to_read_ratio *
		 ((double)used / MAX(present, 1) - program->subject.cached_share);
	if (payoff >= GOOD_PAYOFF) {
		program->unused /= 2;
		program->trusted_until_ns = now_ns + TRUSTED_NS;
		program->trusted_pages = TRUSTED_GROWTH * (program->subject.extent.end -
							   program->subject.extent.start);
	} else if (now_ns <= program->subject.judge_ns) {
		return;
	} else if (payoff < 1 && present && !unknown) {
		program->unused = MIN(program->unused + 1, UNUSED_MAX);
		program->trusted_until_ns = 0;
	}
	program->subject.inode_id = 0;
}

void payoff_release(struct payoffs *payoffs)
{
	table_clear(&payoffs->programs);
}
