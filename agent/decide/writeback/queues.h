/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Write-behind's decisions. Each device has a lane, in which its streams take turns, one range at
 * a time. A range is handed out only on the word of a visit that has just been made.
 */
#pragma once

#include "decide/writeback/pace.h"
#include "decide/writeback/plan.h"
#include "decide/writeback/throttle.h"

#define LANE_WATCHED_MAX 32

struct write_lane {
	struct table_node node;
	char bdi[EVENT_BDI_BYTES];
	size_t members;
	TAILQ_HEAD(, lane_member) due;
	TAILQ_HEAD(, lane_member) flying; /* those with writes in flight */
	uint64_t turn_bytes; /* started for the first that is due */
	bool busy; /* a range is out, and not answered yet */
	uint64_t busy_stream_id;
	struct write_behind_range busy_range;
	struct write_pace pace;
	struct write_throttle throttle;
};

struct write_lanes {
	struct throttle_setup setup;
	struct table lanes;
	struct table members;
	size_t actions; /* in force */
};

void write_lanes_init(struct write_lanes *lanes, struct steering *steering,
		      const struct throttle_hands *hands);
/* Lifts every throttle. */
void write_lanes_release(struct write_lanes *lanes);

/* As struct write_listener. Returns the stream's lane if that has just got work, else NULL. */
struct write_lane *write_lanes_changed(struct write_lanes *lanes, struct write_stream *stream,
				       const struct write_sighting *sighting);
void write_lanes_forget(struct write_lanes *lanes, const struct write_stream *stream);
void write_lanes_tick(struct write_lanes *lanes);
void write_lanes_reload(struct write_lanes *lanes);

/* Whether a throttle or a backlog needs watching. */
bool write_lanes_are_active(const struct write_lanes *lanes);

/* The page from which a visit should look for dirty ones, or WRITE_NO_PAGE. */
uint64_t write_lanes_search_from(const struct write_lanes *lanes, uint64_t stream_id);

static inline bool write_lane_has_work(const struct write_lane *lane)
{
	return !lane->busy && !TAILQ_EMPTY(&lane->due);
}

/* The streams to visit before write_lane_next(). Returns their number. */
size_t write_lane_watched(const struct write_lane *lane, uint64_t stream_ids[LANE_WATCHED_MAX]);

/*
 * Returns the stream whose lane->busy_range is to be started now, or NULL. Visits from before
 * since_ns do not count. The lane is then busy until write_lane_answer().
 */
const struct write_stream *write_lane_next(struct write_lanes *lanes, struct write_lane *lane,
					   uint64_t since_ns);
void write_lane_answer(struct write_lanes *lanes, struct write_lane *lane, int err);
