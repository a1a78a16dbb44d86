/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/unconsumed.h"

uint64_t unconsumed_step(uint64_t window, uint64_t min, uint64_t max,
			 enum unconsumed_verdict verdict)
{
	if (verdict == UNCONSUMED_CONSUMED)
		window = window > max / 2 ? max : window * 2;
	else if (verdict == UNCONSUMED_LEFT)
		window /= 2;
	if (window < min)
		window = min;
	return window < max ? window : max;
}

enum unconsumed_verdict unconsumed_judge(uint64_t request, uint64_t served, uint64_t unconsumed)
{
	if (served >= request || (served && served == unconsumed))
		return UNCONSUMED_CONSUMED;
	return unconsumed > served ? UNCONSUMED_LEFT : UNCONSUMED_NEITHER;
}

uint64_t unconsumed_request(struct unconsumed_reader *reader, uint64_t offset, uint64_t request,
			    uint64_t served, uint64_t min, uint64_t max)
{
	uint64_t window = reader->window > min ? reader->window : min;

	reader->window = unconsumed_step(window, min, max,
					 unconsumed_judge(request, served, reader->unconsumed));
	if (served < request) {
		reader->position = offset + request;
		reader->unconsumed = reader->window;
		return reader->window;
	}
	if (offset == reader->position) {
		reader->position += request;
		reader->unconsumed -= request < reader->unconsumed ? request : reader->unconsumed;
	}
	return 0;
}
