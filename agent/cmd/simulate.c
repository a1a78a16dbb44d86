/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/command.h"
#include "util/log.h"
#include "util/size.h"
#include "view/simulation.h"

/* A smaller cache would not hold even a few pages of the largest page size. */
#define MIN_MEMORY_BYTES MIB

static int parse_algorithm(const char *name, enum algorithm *algorithm)
{
	for (unsigned int i = 0; algorithm_name(i); i++) {
		if (!strcmp(name, algorithm_name(i))) {
			*algorithm = i;
			return 0;
		}
	}
	log_error("--algorithm is on-demand, interleaved or unconsumed, not '%s'", name);
	return -EINVAL;
}

static int parse_memory(const char *text, uint64_t *bytes)
{
	int err = size_parse(text, bytes);

	if (err) {
		log_error("--memory: '%s' %s", text, size_error(err));
		return err;
	}
	if (*bytes < MIN_MEMORY_BYTES) {
		log_error("--memory must be at least 1M, not '%s'", text);
		return -ERANGE;
	}
	return 0;
}

static int run_simulate(const struct options *options)
{
	struct simulation_request request = { .path = options->input,
					      .algorithm = ALGORITHM_INTERLEAVED };
	char error[RECORDING_ERROR_BYTES];
	struct simulation *simulation;
	int err = 0;

	if (!options->input) {
		log_error("simulate needs --input FILE; 'pagepilot record -o FILE' makes one");
		return EXIT_USAGE;
	}
	if ((options->algorithm && parse_algorithm(options->algorithm, &request.algorithm)) ||
	    (options->memory && parse_memory(options->memory, &request.memory_bytes)))
		return EXIT_USAGE;
	if (simulation_run(&request, &simulation, error)) {
		log_error("%s: %s", options->input, error);
		return EXIT_FAILURE;
	}
	if (simulation->cut)
		log_warn("%s: the recording was cut short; using it up to the cut", options->input);
	if (options->given & OPT_JSON)
		err = simulation_print_json(stdout, simulation);
	else
		simulation_print_text(stdout, simulation);
	free(simulation);
	if (err)
		log_error("cannot print the result: %s", strerror(-err));
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct command simulate_command = {
	.name = "simulate",
	.summary = "estimate what other settings would have done with a recording",
	.examples = "  pagepilot simulate --input db.rec\n"
		    "  pagepilot simulate --input db.rec --memory 512M --json\n"
		    "  pagepilot simulate --input db.rec --algorithm unconsumed\n",
	.options = OPT_INPUT | OPT_ALGORITHM | OPT_MEMORY | OPT_JSON,
	.rereads_input = true,
	.run = run_simulate,
};
REGISTER(commands, simulate_command);
