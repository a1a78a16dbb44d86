/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/workload.h"

#include <errno.h>
#include <stdlib.h>

#include "simulate/timeline.h"

/* The most open files, and streams on each, to track. The least recently active are dropped. */
#define MAX_FILES 4096
#define MAX_STREAMS 128
/* Inferred faults advance by this many pages at a time, the kernel's default fault-around. */
#define FAULT_STEP_PAGES 16
/* How many faults to remember: about as many as a process's threads may be waiting for at once. */
#define RECENT_FAULTS 32

struct stream {
	uint64_t index; /* where it was last seen */
	uint64_t position; /* the first page not yet added to the timeline */
	uint64_t horizon; /* the end of its windows */
	uint64_t time_ns;
	uint32_t request_pages;
	bool proven; /* it has reached a marker, so it is really sequential */
};

struct open_file {
	struct recent_node node;
	struct file_access template;
	uint32_t pid;
	uint64_t unsent_misses;
	size_t streams_count;
	struct stream streams[MAX_STREAMS];
};

/*
 * One process's use of one inode. It links access events, which name only the inode and the
 * process, to an open file.
 */
struct user {
	struct recent_node node;
	uint64_t file_id; /* the open file of its latest window */
	uint64_t read_index;
	uint64_t read_end;
	uint64_t faults[RECENT_FAULTS];
	size_t faults_count;
};

struct workload {
	const struct survey *survey;
	struct timeline *timeline;
	struct recent files;
	struct recent users;
	uint64_t guesses;
};

struct workload *workload_new(const struct survey *survey, file_access_sink *sink, void *context)
{
	struct workload *workload = calloc(1, sizeof(*workload));

	if (!workload)
		return NULL;
	workload->survey = survey;
	recent_init(&workload->files, MAX_FILES, sizeof(struct open_file));
	recent_init(&workload->users, MAX_FILES, sizeof(struct user));
	workload->timeline = timeline_new(sink, context);
	if (workload->timeline)
		return workload;
	free(workload);
	return NULL;
}

void workload_free(struct workload *workload)
{
	if (!workload)
		return;
	timeline_free(workload->timeline);
	recent_clear(&workload->files);
	recent_clear(&workload->users);
	free(workload);
}

int workload_finish(struct workload *workload)
{
	return timeline_finish(workload->timeline);
}

static struct file_access access_of(const struct open_file *file, uint64_t index, uint64_t end)
{
	struct file_access access = file->template;

	access.index = index;
	access.pages = MIN(minus(end, index), ACCESS_MAX_PAGES);
	return access;
}

static int add(struct workload *workload, struct file_access access, uint64_t time_ns)
{
	return timeline_add(workload->timeline, &access, access.pages, time_ns, time_ns);
}

/* Returns a pseudo-random number below @count. Every pass gets the same sequence. */
static uint64_t guess(struct workload *workload, uint64_t count)
{
	return table_key_pair(workload->guesses++, count) % MAX(count, 1);
}

static bool is_mapped(const struct open_file *file)
{
	return file->template.kind == FILE_ACCESS_FAULT;
}

/*
 * Whether the file's accesses have to be inferred from its windows. For a mapping that is so even
 * with START_ACCESSES, since one fault can map a whole window, whose pages then cause no event.
 */
static bool is_inferred(const struct workload *workload, const struct open_file *file)
{
	return is_mapped(file) || !workload->survey->accesses;
}

/* Returns the nearest stream at or before page @index whose windows reach that page, or NULL. */
static struct stream *stream_at(struct open_file *file, uint64_t index, bool only_proven)
{
	struct stream *best = NULL;

	for (struct stream *s = file->streams; s < file->streams + file->streams_count; s++)
		if (s->index <= index && index <= s->horizon && (s->proven || !only_proven) &&
		    (!best || s->index > best->index))
			best = s;
	return best;
}

static struct stream *new_stream(struct open_file *file, uint64_t index)
{
	struct stream *oldest = file->streams;

	if (file->streams_count < MAX_STREAMS)
		oldest = &file->streams[file->streams_count++];
	else
		for (struct stream *s = file->streams; s < file->streams + MAX_STREAMS; s++)
			if (s->time_ns < oldest->time_ns)
				oldest = s;
	*oldest = (struct stream){ .index = index, .position = index };
	return oldest;
}

/* Adds the reads from the stream's last known position up to @end. */
static int catch_up(struct workload *workload, const struct open_file *file, struct stream *stream,
		    uint64_t end, uint64_t time_ns)
{
	struct file_access gap = access_of(file, stream->position, end);
	uint64_t since_ns = stream->time_ns ? stream->time_ns : time_ns;

	stream->position = MAX(stream->position, end);
	stream->time_ns = time_ns;
	return timeline_add(workload->timeline, &gap,
			    is_mapped(file) ? FAULT_STEP_PAGES : stream->request_pages, since_ns,
			    time_ns);
}

static int infer_from_window(struct workload *workload, struct open_file *file,
			     const struct window_event *event)
{
	bool marker = event->trigger == TRIGGER_MARKER;
	uint32_t pages = is_mapped(file) ? 1 : clamp_u64(event->request_pages, 1, ACCESS_MAX_PAGES);
	/*
	 * Random faults often land in the wide read-around of an earlier fault. So a miss in a
	 * mapping only continues a stream that has already reached a marker.
	 */
	struct stream *stream = stream_at(file, event->index, is_mapped(file) && !marker);

	if (!stream && !marker && event->pages <= pages)
		return add(workload, access_of(file, event->index, event->index + pages),
			   event->head.time_ns);
	if (!stream)
		stream = new_stream(file, event->index);
	stream->index = event->index;
	stream->horizon = MAX(stream->horizon, event->start + event->pages);
	stream->request_pages = MAX(stream->request_pages, pages);
	stream->proven |= marker;
	return catch_up(workload, file, stream, event->index + pages, event->head.time_ns);
}

/* Random misses above the probe's rate limit were only counted, so they get random offsets. */
static int add_unsent_misses(struct workload *workload, struct open_file *file,
			     const struct file_counters *counters, uint32_t pages, uint64_t time_ns)
{
	uint64_t misses = minus(counters->unsent_misses, file->unsent_misses);
	int result = 0;

	file->unsent_misses += misses;
	if (workload->survey->accesses)
		return 0;
	pages = is_mapped(file) ? 1 : clamp_u64(pages, 1, ACCESS_MAX_PAGES);
	for (misses = MIN(misses, ACCESS_MAX_PAGES / pages); misses && !result; misses--) {
		uint64_t index = guess(workload, file->template.file_pages);

		result = add(workload, access_of(file, index, index + pages), time_ns);
	}
	return result;
}

static bool faulted_lately(const struct user *user, uint64_t index, uint64_t end)
{
	for (size_t i = 0; i < MIN(user->faults_count, RECENT_FAULTS); i++)
		if (index <= user->faults[i] && user->faults[i] < end)
			return true;
	return false;
}

static void remember_fault(struct user *user, uint64_t index)
{
	if (!faulted_lately(user, index, index + 1))
		user->faults[user->faults_count++ % RECENT_FAULTS] = index;
}

static int note_file(struct workload *workload, const struct file_event *event)
{
	int device = survey_find_device(workload->survey, event->bdi);
	struct open_file *file;

	if (device < 0)
		return 0;
	file = recent_use(&workload->files, event->file_id);
	if (!file)
		return -ENOMEM;
	if (file->template.inode_id != event->inode_id)
		file->streams_count = 0;
	file->template.reader_id = event->file_id;
	file->template.inode_id = event->inode_id;
	file->template.device = device;
	file->pid = event->pid;
	file->unsent_misses = 0;
	return 0;
}

static int note_window(struct workload *workload, const struct window_event *event)
{
	struct open_file *file = recent_find(&workload->files, event->file_id);
	struct file_access hinted;
	struct user *user;
	int result;

	if (!file || event->trigger == TRIGGER_PREFETCH)
		return 0;
	recent_renew(&workload->files, file);
	user = recent_use(&workload->users, table_key_pair(file->template.inode_id, file->pid));
	if (!user)
		return -ENOMEM;
	user->file_id = event->file_id;
	file->template.file_pages = event->file_pages;
	if (event->trigger == TRIGGER_HINT) {
		hinted = access_of(file, event->start, event->start + event->pages);
		hinted.kind = FILE_ACCESS_WILLNEED;
		return add(workload, hinted, event->head.time_ns);
	}
	file->template.hints = event->flags & (FILE_HINT_RANDOM | FILE_HINT_SEQUENTIAL);
	file->template.kind = event->trigger == TRIGGER_FAULT || event->flags & WINDOW_MAPPED ?
				      FILE_ACCESS_FAULT :
				      FILE_ACCESS_READ;
	if (is_mapped(file))
		remember_fault(user, event->index);
	result = add_unsent_misses(workload, file, &event->counters, event->request_pages,
				   event->head.time_ns);
	if (result || !is_inferred(workload, file))
		return result;
	return infer_from_window(workload, file, event);
}

/*
 * No window event shows how far a stream read into its last windows. Add those reads here, up to
 * the descriptor's position.
 */
static int note_totals(struct workload *workload, const struct totals_event *event)
{
	struct open_file *file = recent_find(&workload->files, event->file_id);
	struct stream *stream;
	uint64_t last;

	if (!file || event->previous_end <= 0 || is_mapped(file))
		return 0;
	last = (uint64_t)(event->previous_end - 1) >> workload->survey->page_shift;
	stream = stream_at(file, last, false);
	if (!stream || stream->position > last)
		return 0;
	return catch_up(workload, file, stream, last + 1, event->head.time_ns);
}

static int note_read(struct workload *workload, struct user *user, struct file_access access,
		     uint64_t time_ns)
{
	uint64_t end = access.index + access.pages;
	bool repeated = end == user->read_end && access.index > user->read_index;

	user->read_index = access.index;
	user->read_end = end;
	access.kind = FILE_ACCESS_READ;
	return repeated ? 0 : add(workload, access, time_ns);
}

static int note_access(struct workload *workload, const struct access_event *event)
{
	struct user *user =
		recent_find(&workload->users, table_key_pair(event->inode_id, event->pid));
	struct open_file *file = user ? recent_find(&workload->files, user->file_id) : NULL;
	uint64_t index = event->index, end = index + event->pages;
	struct file_access touch;
	struct stream *stream;

	/* A file without a miss was cached throughout, so no setting affects it: skip it. */
	if (!file)
		return 0;
	recent_renew(&workload->users, user);
	recent_renew(&workload->files, file);
	if (event->kind == ACCESS_READ)
		return note_read(workload, user, access_of(file, index, end), event->head.time_ns);
	stream = stream_at(file, end - 1, true);
	if (stream)
		return catch_up(workload, file, stream, end, event->head.time_ns);
	/* The kernel retries a fault once its page has arrived. Do not count it twice. */
	if (faulted_lately(user, index, end))
		return 0;
	if (event->kind == ACCESS_FAULT)
		remember_fault(user, index);
	index += guess(workload, event->pages);
	touch = access_of(file, index, index + 1);
	touch.kind = FILE_ACCESS_FAULT;
	return add(workload, touch, event->head.time_ns);
}

static int note_eviction(struct workload *workload, const struct evict_event *event)
{
	struct file_access drop = { .inode_id = event->inode_id,
				    .index = event->start,
				    .pages = event->pages,
				    .kind = FILE_ACCESS_DROP };

	return event->flags & EVICT_RECLAIMED ? 0 : add(workload, drop, event->head.time_ns);
}

int workload_event(struct workload *workload, const struct event *event)
{
	const struct file_event *file = EVENT_OF(EVENT_FILE, struct file_event, event);
	const struct window_event *window = EVENT_OF(EVENT_WINDOW, struct window_event, event);
	const struct totals_event *totals = EVENT_OF(EVENT_TOTALS, struct totals_event, event);
	const struct access_event *access = EVENT_OF(EVENT_ACCESS, struct access_event, event);
	const struct evict_event *eviction = EVENT_OF(EVENT_EVICT, struct evict_event, event);

	if (file)
		return note_file(workload, file);
	if (window)
		return note_window(workload, window);
	if (totals)
		return note_totals(workload, totals);
	if (access)
		return note_access(workload, access);
	return eviction ? note_eviction(workload, eviction) : 0;
}
