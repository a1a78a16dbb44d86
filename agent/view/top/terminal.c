/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/top/terminal.h"

#include <curses.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <termios.h>
#include <unistd.h>

#include "view/fit.h"

/*
 * Long enough for an arrow key's sequence to arrive over ssh, short enough for Esc to feel prompt.
 */
#define ESCAPE_DELAY_MS 50
#define DEFAULT_COLOR (-1)

static const struct look {
	short foreground;
	short background;
	attr_t with_color;
	attr_t without_color;
} looks[STYLE_STREAM + STREAM_STYLES] = {
	[STYLE_PLAIN] = { DEFAULT_COLOR, DEFAULT_COLOR, A_NORMAL, A_NORMAL },
	[STYLE_STRONG] = { DEFAULT_COLOR, DEFAULT_COLOR, A_BOLD, A_BOLD },
	[STYLE_FADED] = { DEFAULT_COLOR, DEFAULT_COLOR, A_DIM, A_DIM },
	[STYLE_ALERT] = { COLOR_RED, DEFAULT_COLOR, A_BOLD, A_BOLD },
	[STYLE_BAR] = { DEFAULT_COLOR, DEFAULT_COLOR, A_REVERSE, A_REVERSE },
	[STYLE_TITLES] = { COLOR_BLACK, COLOR_GREEN, A_NORMAL, A_UNDERLINE },
	[STYLE_SELECTED] = { COLOR_BLACK, COLOR_CYAN, A_NORMAL, A_REVERSE },
	{ COLOR_BLUE, DEFAULT_COLOR, A_BOLD, A_NORMAL },
	{ COLOR_GREEN, DEFAULT_COLOR, A_NORMAL, A_NORMAL },
	{ COLOR_CYAN, DEFAULT_COLOR, A_NORMAL, A_NORMAL },
	{ COLOR_YELLOW, DEFAULT_COLOR, A_NORMAL, A_NORMAL },
	{ COLOR_MAGENTA, DEFAULT_COLOR, A_NORMAL, A_NORMAL },
};

/*
 * These signals end the process at once, so a handler must restore the terminal. SIGINT, SIGTERM
 * and SIGHUP are not listed, because the event loop turns them into a clean exit.
 */
static const int fatal_signals[] = { SIGQUIT, SIGILL,  SIGTRAP, SIGABRT, SIGBUS,  SIGFPE, SIGSEGV,
				     SIGUSR1, SIGUSR2, SIGALRM, SIGXCPU, SIGXFSZ, SIGSYS };

/* Global, because the signal handler needs it to restore the terminal. */
static struct {
	SCREEN *screen;
	bool colored;
	struct termios modes;
	char goodbye[128]; /* what endwin() would send */
	int real_stderr; /* the saved stderr while messages are buffered; else -1 */
} terminal = { .real_stderr = -1 };

/* Buffers standard error until the screen closes: a message would garble the frame. */
static void hold_messages(void)
{
	int held = isatty(STDERR_FILENO) ? memfd_create("messages", MFD_CLOEXEC) : -1;

	terminal.real_stderr = held < 0 ? -1 : fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
	if (terminal.real_stderr >= 0)
		dup2(held, STDERR_FILENO);
	if (held >= 0)
		close(held);
}

static void release_messages(void)
{
	char text[512];
	ssize_t got;

	if (terminal.real_stderr < 0)
		return;
	lseek(STDERR_FILENO, 0, SEEK_SET);
	while ((got = read(STDERR_FILENO, text, sizeof(text))) > 0 &&
	       write(terminal.real_stderr, text, (size_t)got) > 0)
		;
	dup2(terminal.real_stderr, STDERR_FILENO);
	close(terminal.real_stderr);
	terminal.real_stderr = -1;
}

/* Restores the terminal with plain system calls, since a signal handler cannot call curses. */
static void die_tidily(int number)
{
	if (write(STDOUT_FILENO, terminal.goodbye, strlen(terminal.goodbye)) >= 0)
		tcsetattr(STDIN_FILENO, TCSANOW, &terminal.modes);
	release_messages();
	raise(number);
}

static void handle_fatal_signals(void (*handler)(int))
{
	struct sigaction action = { .sa_handler = handler, .sa_flags = (int)SA_RESETHAND };

	for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++)
		sigaction(fatal_signals[i], &action, NULL);
}

static void prepare_goodbye(void)
{
	static const char *const capabilities[] = { "sgr0", "cnorm", "rmkx", "rmcup" };

	for (size_t i = 0; i < ARRAY_SIZE(capabilities); i++) {
		const char *sequence = tigetstr(capabilities[i]);
		size_t used = strlen(terminal.goodbye);

		/* Cut the sequence at "$<", which starts a delay that only curses can interpret. */
		if (sequence)
			snprintf(terminal.goodbye + used, sizeof(terminal.goodbye) - used, "%.*s",
				 (int)strcspn(sequence, "$"), sequence);
	}
}

static void prepare_colors(void)
{
	const char *no_color = getenv("NO_COLOR");

	terminal.colored = !(no_color && *no_color) && has_colors() && start_color() == OK &&
			   use_default_colors() == OK;
	for (size_t i = 1; terminal.colored && i < ARRAY_SIZE(looks); i++)
		init_pair((short)i, looks[i].foreground, looks[i].background);
}

bool terminal_open(void)
{
	if (!isatty(STDOUT_FILENO) || tcgetattr(STDIN_FILENO, &terminal.modes))
		return false;
	terminal.screen = newterm(NULL, stdout, stdin);
	if (!terminal.screen)
		return false;
	if (!tigetstr("cup")) {
		terminal_close();
		return false;
	}
	prepare_goodbye();
	hold_messages();
	handle_fatal_signals(die_tidily);
	prepare_colors();
	cbreak();
	noecho();
	nodelay(stdscr, true);
	keypad(stdscr, true);
	set_escdelay(ESCAPE_DELAY_MS);
	curs_set(0);
	return true;
}

void terminal_close(void)
{
	endwin();
	delscreen(terminal.screen);
	handle_fatal_signals(SIG_DFL);
	release_messages();
}

void terminal_begin_frame(void)
{
	struct winsize size;

	if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) && size.ws_row && size.ws_col &&
	    is_term_resized(size.ws_row, size.ws_col)) {
		resize_term(size.ws_row, size.ws_col);
		clearok(curscr, true);
	}
	erase();
}

static void use_style(enum style style)
{
	attr_set(terminal.colored ? looks[style].with_color : looks[style].without_color,
		 terminal.colored ? (short)style : 0, NULL);
}

static int put(int row, int column, enum style style, const char *text, enum fit_keep keep)
{
	char fitted[FIT_BYTES];
	int width = fit_text(fitted, text, COLS - column, keep);

	use_style(style);
	mvaddstr(row, column, fitted);
	return column + width;
}

int terminal_put(int row, int column, enum style style, const char *text)
{
	return put(row, column, style, text, KEEP_START);
}

int terminal_put_path(int row, int column, enum style style, const char *path)
{
	return put(row, column, style, path, KEEP_END);
}

int terminal_printf(int row, int column, enum style style, const char *format, ...)
{
	char text[2048];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	return terminal_put(row, column, style, text);
}

void terminal_fill(int row, enum style style, const char *text)
{
	for (int column = terminal_put(row, 0, style, text); column < COLS; column++)
		mvaddch(row, column, ' ');
}

int terminal_wrap(int row, int end_row, enum style style, const char *text)
{
	char safe[FIT_BYTES];
	const char *line = safe;

	fit_text(safe, text, FIT_WHOLE, KEEP_START);
	for (; *line && row < end_row; row++) {
		size_t length = row == end_row - 1 ? strlen(line) : fit_line(line, COLS);

		terminal_printf(row, 0, style, "%.*s", (int)length, line);
		line += length + strspn(line + length, " ");
	}
	return row;
}
