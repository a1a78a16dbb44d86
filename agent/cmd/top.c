/* SPDX-License-Identifier: GPL-2.0-only */
#include <curses.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cmd/command.h"
#include "session/top_source.h"
#include "util/log.h"
#include "view/fit.h"
#include "view/top/terminal.h"

#define DEFAULT_INTERVAL_NS NS_PER_S
#define SKIP_NS (10 * NS_PER_S)

struct viewer {
	struct top top;
	struct top_source *source;
	sd_event *loop;
	sd_event_source *timer;
	bool batch;
	bool output_closed;
	uint64_t printed_ns; /* when the last plain frame was printed */
};

static int print_frame(struct viewer *viewer)
{
	int err = top_print_frame(stdout, &viewer->top);

	if (!err && (fflush(stdout) || ferror(stdout)))
		err = -errno;
	viewer->printed_ns = monotonic_ns();
	if (!err)
		return EXIT_SUCCESS;
	viewer->output_closed = true;
	clearerr(stdout);
	if (err == -EPIPE)
		return EXIT_SUCCESS;
	log_error("cannot write a frame: %s", strerror(-err));
	return EXIT_FAILURE;
}

static int arm_timer(struct viewer *viewer)
{
	/* In batch mode, print a recording's frames without waiting between them. */
	bool hurry = viewer->batch && viewer->top.origin == ORIGIN_RECORDING;

	sd_event_source_set_time_relative(viewer->timer,
					  hurry ? 0 : viewer->top.interval_ns / NS_PER_US);
	return sd_event_source_set_enabled(viewer->timer,
					   viewer->top.paused ? SD_EVENT_OFF : SD_EVENT_ONESHOT);
}

/* In batch mode, exit if the daemon has gone. The interactive screen keeps retrying instead. */
static int next_plain_frame(struct viewer *viewer, int fetched)
{
	int status;

	if (fetched < 0) {
		log_error("%s", viewer->top.notice);
		return sd_event_exit(viewer->loop, EXIT_FAILURE);
	}
	status = print_frame(viewer);
	return viewer->output_closed || !fetched ? sd_event_exit(viewer->loop, status) :
						   arm_timer(viewer);
}

static int on_timer(sd_event_source *timer UNUSED, uint64_t now_us UNUSED, void *context)
{
	struct viewer *viewer = context;
	int fetched = top_source_fetch(viewer->source, viewer->top.interval_ns, &viewer->top);

	if (viewer->batch)
		return next_plain_frame(viewer, fetched);
	top_draw(&viewer->top);
	return arm_timer(viewer);
}

static void skip_forward(struct viewer *viewer)
{
	bool paused = viewer->top.paused;

	viewer->top.paused = false;
	top_source_fetch(viewer->source, SKIP_NS, &viewer->top);
	viewer->top.paused = paused;
}

static int on_keys(sd_event_source *source UNUSED, int fd UNUSED, uint32_t events, void *context)
{
	struct viewer *viewer = context;
	int key;

	if (events & (EPOLLHUP | EPOLLERR))
		return sd_event_exit(viewer->loop, EXIT_SUCCESS);
	while ((key = getch()) != ERR) {
		enum top_request request = top_press(&viewer->top, key);

		if (request == TOP_QUIT)
			return sd_event_exit(viewer->loop, EXIT_SUCCESS);
		if (request == TOP_REPAINT)
			clearok(curscr, true);
		if (request == TOP_SKIP)
			skip_forward(viewer);
		if (request == TOP_FETCH) {
			top_source_fetch(viewer->source, 0, &viewer->top);
			arm_timer(viewer);
		}
	}
	top_draw(&viewer->top);
	return 0;
}

static int on_resize(sd_event_source *source UNUSED, const struct signalfd_siginfo *info UNUSED,
		     void *context)
{
	top_draw(&((struct viewer *)context)->top);
	return 0;
}

static int add_sources(struct viewer *viewer)
{
	int err = sd_event_add_time_relative(viewer->loop, &viewer->timer, CLOCK_MONOTONIC, 0, 1,
					     on_timer, viewer);

	if (err >= 0 && !viewer->batch)
		err = sd_event_add_io(viewer->loop, NULL, STDIN_FILENO, EPOLLIN, on_keys, viewer);
	if (err >= 0 && !viewer->batch)
		err = sd_event_add_signal(viewer->loop, NULL, SIGWINCH, on_resize, viewer);
	return err < 0 ? err : arm_timer(viewer);
}

static int watch(struct viewer *viewer)
{
	int err = add_sources(viewer), status;

	if (err < 0) {
		log_error("cannot watch the terminal and the clock: %s", strerror(-err));
		return EXIT_FAILURE;
	}
	if (!viewer->batch)
		top_draw(&viewer->top);
	status = top_source_run(viewer->source);
	/*
	 * Print a last frame, since the observation may have ended between two frames or before the
	 * first.
	 */
	if (viewer->batch && !status && !viewer->output_closed &&
	    viewer->top.origin != ORIGIN_RECORDING &&
	    monotonic_ns() - viewer->printed_ns > viewer->top.interval_ns / 4 &&
	    top_source_fetch(viewer->source, 0, &viewer->top) >= 0)
		status = print_frame(viewer);
	return status;
}

static int run_top(const struct options *options)
{
	struct viewer viewer = { 0 };
	sigset_t resizes;
	int status;

	fit_use_locale();
	signal(SIGPIPE, SIG_IGN);
	/* Block SIGWINCH before any thread starts, or that thread would receive the signal. */
	sigemptyset(&resizes);
	sigaddset(&resizes, SIGWINCH);
	sigprocmask(SIG_BLOCK, &resizes, NULL);
	status = top_source_open(options, &viewer.source);
	if (status)
		return status;
	viewer.loop = top_source_loop(viewer.source);
	top_init(&viewer.top, top_source_origin(viewer.source),
		 options->interval_ns ? options->interval_ns : DEFAULT_INTERVAL_NS);
	top_source_fetch(viewer.source, 0, &viewer.top);
	if (viewer.top.snapshot) {
		viewer.batch = (options->given & OPT_BATCH) || !terminal_open();
		status = watch(&viewer);
		if (!viewer.batch)
			terminal_close();
	} else {
		log_error("%s", viewer.top.notice);
		status = EXIT_FAILURE;
	}
	sd_event_source_unref(viewer.timer);
	top_release(&viewer.top);
	top_source_free(viewer.source);
	return status;
}

static const struct command top_command = {
	.name = "top",
	.summary = "show a live view: the daemon's if one runs, else its own observation",
	.examples = "  sudo pagepilot top\n"
		    "  sudo pagepilot top --batch --interval 5 --duration 60 >frames.txt\n"
		    "  pagepilot top --input night.rec\n",
	.options = OPT_SCOPE | OPT_DURATION | OPT_INPUT | OPT_STATE_DIR | OPT_BATCH | OPT_INTERVAL |
		   OPT_HOST_ROOT,
	.run = run_top,
};
REGISTER(commands, top_command);
