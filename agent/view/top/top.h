/* SPDX-License-Identifier: GPL-2.0-only */
/* The state of `top`: the snapshot being shown, and the user's tab, order, filter and selection. */
#pragma once

#include "view/listing.h"

#define TOP_LINE_BYTES 512
#define TOP_FILTER_BYTES 256

/* Each is chosen with the key of its number. */
enum top_tab {
	TAB_PROCESSES,
	TAB_FILES,
	TAB_CGROUPS,
	TAB_DEVICES,
	TAB_WRITERS,
	TAB_SWAP,
	TAB_ACTIONS,
	TAB_FINDINGS,
	TAB_COUNT,
};

enum top_origin {
	ORIGIN_OWN,
	ORIGIN_DAEMON,
	ORIGIN_RECORDING,
};

/* What the caller must do after a key press, besides redrawing. */
enum top_request {
	TOP_DRAW,
	TOP_FETCH, /* fetch a snapshot now and restart the refresh timer		    */
	TOP_SKIP, /* forward in a recording */
	TOP_REPAINT,
	TOP_QUIT,
};

/* Rates that take two snapshots to work out. */
struct top_rates {
	uint64_t since_ns;
	uint64_t cpu_ns;
	struct snapshot_swap swap;
	struct cell cpu; /* empty until it is known */
	struct cell swap_hits;
};

struct top {
	struct snapshot *snapshot; /* owned; never NULL once something has been shown */
	enum top_origin origin;
	char notice[128]; /* why updates have stopped; or empty */
	uint64_t interval_ns;
	struct top_rates rates;
	enum top_tab tab;
	struct listing_order orders[TAB_COUNT];
	char filter[TOP_FILTER_BYTES];
	struct rows rows;
	size_t selected;
	/* 0 until the user moves the selection, which until then stays on the top row. */
	uint64_t selected_key;
	size_t first_shown;
	size_t page_rows; /* as last drawn */
	uint64_t open_file_id; /* the file whose details are shown; 0 while a tab is shown */
	enum top_tab walk_tab; /* the tab from which a walk's files were opened */
	bool editing_filter;
	bool paused;
	bool help;
	bool key_pressed; /* at any time so far */
};

extern const struct listing *const top_listings[TAB_COUNT];

void top_init(struct top *top, enum top_origin origin, uint64_t interval_ns);
void top_release(struct top *top);

/* Takes ownership of @snapshot and shows it. While paused, only the open file's plot is updated. */
void top_show(struct top *top, struct snapshot *snapshot);

/* Handles a curses key code, and returns what the caller has to do next. */
enum top_request top_press(struct top *top, int key);

/* header.c: the texts that the screen and the plain frames share. */
void top_title(const struct top *top, char out[TOP_LINE_BYTES]);
void top_health(const struct top *top, char out[TOP_LINE_BYTES]);
void top_memory(const struct top *top, char out[TOP_LINE_BYTES]);
/* Returns false, and leaves @out empty, if there is nothing to say about the daemon. */
bool top_daemon(const struct top *top, char out[TOP_LINE_BYTES]);
const char *top_waiting_for(const struct top *top, enum top_tab tab);
int top_print_frame(FILE *out, const struct top *top);

/* screen.c and detail.c: draw a frame. Call them between terminal_open() and terminal_close(). */
void top_draw(struct top *top);
void top_draw_file(const struct top *top, int row, int end_row);
