/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/command.h"
#include "util/duration.h"
#include "util/log.h"

/* getopt values start above every short option. */
#define FIRST_LONG 256
/* Ten years: longer than anyone needs, and far from overflowing when converted to nanoseconds. */
#define MAX_SECONDS 315360000.0
#define MIN_SECONDS 0.001
#define HISTORY_DIR "/var/lib/pagepilot"

enum option_kind {
	FLAG,
	TEXT,
	LIST,
	TIME,
};

#define AT(member) offsetof(struct options, member)

static const struct option_spec {
	const char *name;
	enum option_bit bit;
	enum option_kind kind;
	size_t offset;
	const char *argument;
	const char *help;
} specs[] = {
	{ "output", OPT_OUTPUT, TEXT, AT(output), "FILE",
	  "the recording to write (also -o; - for standard output)" },
	{ "input", OPT_INPUT, TEXT, AT(input), "FILE",
	  "read a recording (- for standard input); needs no privilege" },
	{ "device", OPT_DEVICE, LIST, AT(devices), "PATH",
	  "only this block device, or the one under this path; repeatable" },
	{ "pid", OPT_PID, LIST, AT(pids), "PID", "only this process; repeatable" },
	{ "cgroup", OPT_CGROUP, LIST, AT(cgroups), "PATH",
	  "only this v2 cgroup and those below it; repeatable" },
	{ "duration", OPT_DURATION, TIME, AT(duration_ns), "TIME",
	  "stop after this long: seconds, or such as 90s, 5m, 1h" },
	{ "json", OPT_JSON, FLAG, 0, NULL, "print JSON" },
	{ "dry-run", OPT_DRY_RUN, FLAG, 0, NULL, "log what would change, and change nothing" },
	{ "wait-for-lock", OPT_WAIT_FOR_LOCK, FLAG, 0, NULL,
	  "if another agent runs, stand by and take over when it ends" },
	{ "config-dir", OPT_CONFIG_DIR, TEXT, AT(config_dir), "DIR",
	  "policy files (default /etc/pagepilot/policy.d)" },
	{ "set", OPT_SET, LIST, AT(settings), "KEY=VALUE", "a [default] policy value; repeatable" },
	{ "state-dir", OPT_STATE_DIR, TEXT, AT(state_dir), "DIR",
	  "journal, lock and socket (default /run/pagepilot)" },
	{ "history-dir", OPT_HISTORY_DIR, TEXT, AT(history_dir), "DIR",
	  "what outlasts a reboot (default " HISTORY_DIR ")" },
	{ "host-root", OPT_HOST_ROOT, TEXT, AT(host_root), "DIR",
	  "find the names of pods and containers below DIR (default /)" },
	{ "forget", OPT_FORGET, TEXT, AT(forget), "NAME|all",
	  "drop the entries with this ID, program, cgroup, container or device" },
	{ "metrics", OPT_METRICS, TEXT, AT(metrics), "[HOST]:PORT",
	  "serve Prometheus metrics; without HOST, on every address" },
	{ "accesses", OPT_ACCESSES, FLAG, 0, NULL,
	  "also save cached reads, for simulate; this slows them" },
	{ "explain", OPT_EXPLAIN, TEXT, AT(explain), "CGROUP",
	  "show each value for this cgroup, and its origin" },
	{ "pod", OPT_POD, TEXT, AT(pod), "NAMESPACE/NAME", "explain the policy for this pod" },
	{ "file", OPT_FILE, TEXT, AT(file), "PATH",
	  "explain the policy for this file or directory" },
	{ "export", OPT_EXPORT, TEXT, AT(export), "udev|policy",
	  "print the advice as static rules" },
	{ "batch", OPT_BATCH, FLAG, 0, NULL, "print plain frames" },
	{ "interval", OPT_INTERVAL, TIME, AT(interval_ns), "TIME",
	  "time between frames: seconds, or such as 500ms" },
	{ "algorithm", OPT_ALGORITHM, TEXT, AT(algorithm), "NAME",
	  "on-demand, interleaved or unconsumed" },
	{ "memory", OPT_MEMORY, TEXT, AT(memory), "SIZE", "the size of the simulated page cache" },
	{ "verbose", OPT_VERBOSE, FLAG, 0, NULL, "log details, libbpf's too (also -v)" },
	{ "help", OPT_HELP, FLAG, 0, NULL, "show this help (also -h)" },
};

static bool takes(const struct command *command, const struct option_spec *spec)
{
	return spec->bit & (command->options | OPT_VERBOSE | OPT_HELP);
}

static const struct option_spec *spec_of(int code)
{
	const char *name = code == 'o' ? "output" : code == 'v' ? "verbose" : "help";
	const struct option_spec *spec = specs;

	if (code >= FIRST_LONG)
		return &specs[code - FIRST_LONG];
	while (strcmp(spec->name, name) != 0)
		spec++;
	return spec;
}

/* A number without a unit is in seconds. */
static int store_time(const struct option_spec *spec, const char *value, uint64_t *time_ns)
{
	uint64_t parsed_ns = 0;
	char *end;
	double seconds = strtod(value, &end);

	if (*end)
		seconds = duration_parse(value, &parsed_ns) ? 0 :
							      (double)parsed_ns / (double)NS_PER_S;
	if (!(seconds >= MIN_SECONDS && seconds <= MAX_SECONDS)) {
		log_error(
			"--%s takes a positive number of seconds, or a time from 1ms up such as 90s, 5m or 1h30m, not '%s'",
			spec->name, value);
		return -EINVAL;
	}
	*time_ns = parsed_ns ?: (uint64_t)(seconds * (double)NS_PER_S);
	return 0;
}

static int store(const struct option_spec *spec, const char *value, struct options *options)
{
	void *field = (char *)options + spec->offset;
	struct option_list *list = field;

	options->given |= spec->bit;
	if (spec->kind == FLAG)
		return 0;
	if (!value || !*value) {
		log_error("--%s needs a value: %s", spec->name, spec->argument);
		return -EINVAL;
	}
	if (spec->kind == TEXT) {
		*(const char **)field = value;
	} else if (spec->kind == LIST) {
		if (list->count == OPTION_LIST_MAX) {
			log_error("--%s can be given at most %d times", spec->name,
				  OPTION_LIST_MAX);
			return -EINVAL;
		}
		list->values[list->count++] = value;
	} else {
		return store_time(spec, value, field);
	}
	return 0;
}

static int refuse(const struct command *command, const char *problem, const char *word)
{
	log_error("%s '%s'; see 'pagepilot %s --help'", problem, word, command->name);
	return -EINVAL;
}

int options_parse(const struct command *command, int argc, char **argv, struct options *options)
{
	struct option longs[ARRAY_SIZE(specs) + 1] = { 0 };
	int code;

	*options = (struct options){ .config_dir = "/etc/pagepilot/policy.d",
				     .state_dir = "/run/pagepilot",
				     .host_root = "/" };
	for (size_t i = 0; i < ARRAY_SIZE(specs); i++)
		longs[i] = (struct option){ specs[i].name, specs[i].kind != FLAG, NULL,
					    FIRST_LONG + (int)i };
	optind = 0;
	while ((code = getopt_long(argc, argv, ":o:vh", longs, NULL)) != -1) {
		const struct option_spec *spec;

		if (code == '?')
			return refuse(command, "unknown option", argv[optind - 1]);
		spec = spec_of(code == ':' ? optopt : code);
		if (!takes(command, spec))
			return refuse(command, "this command does not take the option", spec->name);
		if (store(spec, code == ':' ? NULL : optarg, options))
			return -EINVAL;
	}
	/* An agent with a state directory of its own must not share the service's history. */
	if (!(options->given & (OPT_HISTORY_DIR | OPT_STATE_DIR)))
		options->history_dir = HISTORY_DIR;
	return optind < argc ? refuse(command, "unexpected argument", argv[optind]) : 0;
}

void options_print_help(const struct command *command)
{
	printf("pagepilot %s: %s\n\nUsage: pagepilot %s [OPTION]...\n\nOptions:\n", command->name,
	       command->summary, command->name);
	for (const struct option_spec *spec = specs; spec < specs + ARRAY_SIZE(specs); spec++) {
		char usage[48];

		snprintf(usage, sizeof(usage), "--%s %s", spec->name,
			 spec->argument ? spec->argument : "");
		if (takes(command, spec))
			printf("  %-21s %s\n", usage, spec->help);
	}
	printf("\nExamples:\n%s", command->examples);
}
