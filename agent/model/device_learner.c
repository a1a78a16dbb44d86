/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/device_learner.h"

/*
 * Up to SMALL_BYTES, a read's cost is the fixed cost of a request. From LARGE_BYTES on, it is the
 * time to transfer the bytes.
 */
#define SMALL_BYTES (16 * KIB)
#define LARGE_BYTES (64 * KIB)
/* A read that takes this many times its idle latency has been in a queue. */
#define QUEUED_FACTOR 1.5
/*
 * The cap on queue_score. A device that reorders requests serves some reads at once even when it is
 * saturated, so the score must be able to outlast a few such reads in a row.
 */
#define QUEUE_SCORE_MAX 8
/*
 * The sums cover about the last REMEMBERED completions, and are used once they hold FEWEST_SAMPLES.
 */
#define REMEMBERED 64.0
#define FEWEST_SAMPLES 8
/* No disk seeks faster than this. A shorter delay is the request's own cost, or noise. */
#define SHORTEST_SEEK_NS 1e6
/*
 * No rotating disk transfers 1 GB/s. A fit that gives a higher speed comes from completions that
 * arrived in batches, so its seek time is discarded.
 */
#define FASTEST_HEAD_NS_PER_BYTE 1.0
/* Completions come in bunches, so a throughput sample spans this many latencies. */
#define SPAN_LATENCIES 4
/* Such a sample overstates the throughput by at most one latency's worth of completions. */
#define SAMPLE_ERROR_FACTOR (1 + 1.0 / SPAN_LATENCIES)

/*
 * Moves @quantile towards @value, quickly downwards and slowly upwards, so that it settles near the
 * low end of the values.
 */
static void follow_low(double *quantile, double value, bool may_rise)
{
	if (*quantile <= 0)
		*quantile = value;
	else if (value < *quantile)
		*quantile = (*quantile + value) / 2;
	else if (may_rise)
		*quantile += MIN(value - *quantile, *quantile) / (REMEMBERED / 2);
}

static struct idle_latency *idle_of(struct device_learner *learner, uint64_t bytes, bool seeks)
{
	size_t size = 0;

	while (size + 1 < LEARNER_SIZES && bytes > 4 * KIB << size)
		size++;
	return &learner->idle[seeks][size];
}

/*
 * Returns an upper bound on the idle latency of a read, or 0 if none is known. A read takes no
 * longer than a larger read, a read with a seek, or several smaller reads in a row.
 */
static double idle_bound_ns(const struct device_learner *learner, double bytes, bool seeks)
{
	double bound_ns = 0;

	for (int row = seeks; row < 2; row++) {
		for (size_t size = 0; size < LEARNER_SIZES; size++) {
			const struct idle_latency *idle = &learner->idle[row][size];
			double ns = idle->ns > 0 ? idle->ns * MAX(1, bytes / idle->bytes) : 0;

			if (ns > 0 && (bound_ns <= 0 || ns < bound_ns))
				bound_ns = ns;
		}
	}
	return bound_ns;
}

/*
 * Whether the device has a lasting queue. A brief stall delays only the requests that were in
 * flight, so a queue counts only once it also delays requests that were issued after it began.
 */
static bool has_standing_queue(struct device_learner *learner, const struct device_request *request,
			       bool queued)
{
	if (queued && !learner->queue_score)
		learner->queued_since_ns = request->end_ns;
	learner->queue_score = queued ? MIN(learner->queue_score + 1, QUEUE_SCORE_MAX) :
					(uint32_t)minus(learner->queue_score, 2);
	return learner->queue_score >= QUEUE_SCORE_MAX / 2 &&
	       request->start_ns > learner->queued_since_ns;
}

static void add_service(struct service_sums *sums, double bytes, double seeks, double gap_ns)
{
	const double kept = 1 - 1 / REMEMBERED;

	*sums = (struct service_sums){
		.count = kept * sums->count + 1,
		.bytes = kept * sums->bytes + bytes,
		.seeks = kept * sums->seeks + seeks,
		.gap_ns = kept * sums->gap_ns + gap_ns,
		.bytes_bytes = kept * sums->bytes_bytes + bytes * bytes,
		.bytes_seeks = kept * sums->bytes_seeks + bytes * seeks,
		.bytes_gap = kept * sums->bytes_gap + bytes * gap_ns,
		.seeks_gap = kept * sums->seeks_gap + seeks * gap_ns,
		.gap_gap = kept * sums->gap_gap + gap_ns * gap_ns,
	};
}

/* Fits gap = seek_ns x seeks + ns_per_byte x bytes, if the requests vary enough to tell. */
static void fit_seek(struct device_learner *learner)
{
	const struct service_sums *sums = &learner->all;
	double product = sums->seeks * sums->bytes_bytes, mean_ns = sums->gap_ns / sums->count;
	double determinant = product - sums->bytes_seeks * sums->bytes_seeks;
	double seek_ns, ns_per_byte, variance;

	if (sums->count < FEWEST_SAMPLES || sums->seeks < FEWEST_SAMPLES / 2.0 ||
	    determinant < product / 16)
		return;
	seek_ns = (sums->seeks_gap * sums->bytes_bytes - sums->bytes_gap * sums->bytes_seeks) /
		  determinant;
	ns_per_byte = (sums->bytes_gap - seek_ns * sums->bytes_seeks) / sums->bytes_bytes;
	variance = (sums->gap_gap - seek_ns * sums->seeks_gap - ns_per_byte * sums->bytes_gap) /
		   sums->count;
	if (sums->bytes >= sums->count * LARGE_BYTES && ns_per_byte < FASTEST_HEAD_NS_PER_BYTE)
		seek_ns = 0;
	/*
	 * A device with parallel channels completes reads at random intervals, which could be
	 * mistaken for seeks. So accept the fit only if it explains the gaps well.
	 */
	if (variance < mean_ns * mean_ns / 4 && ns_per_byte > 0)
		learner->model.seek_ns = seek_ns >= SHORTEST_SEEK_NS ? (uint64_t)seek_ns : 0;
	/* But the gaps may leave no time for seeks, as after a volume has moved to an SSD. */
	else if (2 * sums->gap_ns < sums->seeks * SHORTEST_SEEK_NS)
		learner->model.seek_ns = 0;
	learner->seek_known = true;
}

static void fit_bandwidth(struct device_learner *learner)
{
	const struct service_sums *sums = &learner->large;
	double transfer_ns = sums->gap_ns - sums->seeks * (double)learner->model.seek_ns;
	double scattered_ns = idle_bound_ns(learner, 1, true);
	/*
	 * If the reads are scattered and all of one size, a seek looks the same as a slow transfer.
	 * The bandwidth is then not updated until the seek time is known.
	 */
	bool may_hide_seeks = !learner->seek_known && sums->seeks > sums->count / FEWEST_SAMPLES &&
			      MIN(sums->gap_ns / sums->count, scattered_ns / 2) > SHORTEST_SEEK_NS;

	if (sums->count >= FEWEST_SAMPLES && !may_hide_seeks &&
	    transfer_ns > sums->gap_ns / REMEMBERED)
		learner->model.bandwidth_bytes_per_s =
			(uint64_t)(sums->bytes * NS_PER_S / transfer_ns);
}

/*
 * Looks for seeks without waiting for saturation to be detected. That detection needs an idle
 * latency, which is unknown for a disk that has been busy ever since it was first seen. If seeks
 * explain the gaps between overlapping reads, the disk has a single head, and those reads were
 * queued.
 */
static void look_for_seeks(struct device_learner *learner, uint64_t bytes, bool seeks,
			   double gap_ns)
{
	const struct service_sums *sums = &learner->all;

	add_service(&learner->all, (double)bytes, seeks, gap_ns);
	if (sums->count - sums->seeks >= FEWEST_SAMPLES / 2.0)
		fit_seek(learner);
}

static void learn_service(struct device_learner *learner, uint64_t bytes, bool seeks, double gap_ns)
{
	add_service(&learner->all, (double)bytes, seeks, gap_ns);
	fit_seek(learner);
	if (bytes >= LARGE_BYTES) {
		add_service(&learner->large, (double)bytes, seeks, gap_ns);
		fit_bandwidth(learner);
	} else if (learner->small_in_a_row >= FEWEST_SAMPLES) {
		/*
		 * Learn IOPS only from runs of small reads. Among large reads, the gap before a
		 * small one mostly reflects the jitter of the large ones.
		 */
		add_service(&learner->small, (double)bytes, seeks, gap_ns);
		if (learner->small.count >= FEWEST_SAMPLES && learner->small.gap_ns > 0)
			learner->model.iops =
				(uint64_t)(learner->small.count * NS_PER_S / learner->small.gap_ns);
	}
}

static void learn_peak(struct device_learner *learner, const struct device_request *request)
{
	uint64_t span_ns = minus(request->end_ns, learner->span_start_ns);
	double bytes_per_s;

	learner->span_bytes += request->bytes;
	if (!request->first) {
		if (span_ns <= SPAN_LATENCIES * (request->end_ns - request->start_ns))
			return;
		bytes_per_s = (double)learner->span_bytes * NS_PER_S / (double)span_ns;
		learner->peak_bytes_per_s = MAX(learner->peak_bytes_per_s, bytes_per_s);
		/*
		 * The throughput exceeds the measured bandwidth. Either the device has become
		 * faster, as when burst credits return, or only one of its channels was saturated.
		 * Forget the bandwidth until the device is next saturated.
		 */
		if (bytes_per_s >
			    SAMPLE_ERROR_FACTOR * (double)learner->model.bandwidth_bytes_per_s &&
		    !learner->queue_score && learner->model.bandwidth_bytes_per_s) {
			learner->model.bandwidth_bytes_per_s = 0;
			learner->large = (struct service_sums){ 0 };
		}
	}
	learner->span_start_ns = request->end_ns;
	learner->span_bytes = 0;
}

/*
 * Estimates the bandwidth of a device that has not been saturated. There are two clues: how latency
 * grows with the size of a read, and how soon one read completes after another. Each overestimates
 * on some devices, so the lower estimate is used.
 */
static void estimate_bandwidth(struct device_learner *learner, const struct idle_latency *fastest)
{
	double ns_per_byte = learner->pair_ns_per_byte, slope = 0;

	for (size_t size = 0; size < LEARNER_SIZES; size++) {
		const struct idle_latency *idle = &learner->idle[false][size];
		double own = (idle->ns - fastest->ns) / MAX(idle->bytes - fastest->bytes, 1);

		if (idle->bytes >= fastest->bytes + LARGE_BYTES && (slope <= 0 || own < slope))
			slope = own;
	}
	/* Small reads alone say nothing about bandwidth. */
	if (ns_per_byte <= 0)
		return;
	learner->model.estimated_bytes_per_s = (uint64_t)MAX(
		learner->peak_bytes_per_s, MIN(NS_PER_S / MAX(ns_per_byte, slope),
					       SPAN_LATENCIES * learner->peak_bytes_per_s));
}

static void update_idle_figures(struct device_learner *learner)
{
	const struct idle_latency *fastest = NULL, *lone = NULL;
	struct device_model *model = &learner->model;
	struct device_costs costs;
	bool lone_seeks = false;
	double service_ns;

	for (int seeks = 0; seeks < 2; seeks++) {
		for (size_t size = 0; size < LEARNER_SIZES; size++) {
			const struct idle_latency *idle = &learner->idle[seeks][size];

			if (idle->ns > 0 && (!fastest || idle->ns < fastest->ns))
				fastest = idle;
			if (idle->alone && (!lone || idle->ns < lone->ns)) {
				lone = idle;
				lone_seeks = seeks;
			}
		}
	}
	if (fastest)
		estimate_bandwidth(learner, fastest);
	if (!lone)
		return;
	costs = device_costs_of(model);
	/*
	 * Leave out the cost per request unless it was measured: the assumed value may be more than
	 * a fast device takes for the whole read. Leave it out too if the lone read was clearly
	 * quicker, and so cannot have paid it. A token bucket delays reads only under load.
	 */
	model->allows_bursts = model->iops && costs.request_ns > SAMPLE_ERROR_FACTOR * lone->ns;
	if (!model->iops || model->allows_bursts)
		costs.request_ns = 0;
	/*
	 * The fastest lone read may date from before the device was throttled, so compute its
	 * transfer time from the peak throughput if that is higher.
	 */
	if (learner->peak_bytes_per_s * costs.ns_per_byte > NS_PER_S)
		costs.ns_per_byte = NS_PER_S / learner->peak_bytes_per_s;
	service_ns = device_service_ns(&costs, (uint64_t)lone->bytes, lone_seeks);
	model->latency_ns = (uint64_t)MAX(MAX(lone->ns - service_ns, lone->ns / REMEMBERED), 1);
}

void device_learn_request(struct device_learner *learner, const struct device_request *request)
{
	bool seeks = request->first || request->offset_bytes != learner->next_offset_bytes;
	double latency_ns = (double)minus(request->end_ns, request->start_ns);
	double gap_ns = (double)minus(request->end_ns, learner->ends_ns[0]);
	bool overlaps = !request->first && request->start_ns < learner->ends_ns[0];
	bool light = !request->first && request->start_ns >= learner->ends_ns[1];
	bool alone = !request->first && !overlaps;
	/*
	 * Whether the read can be taken not to have queued. On a seeking disk it must have been
	 * alone, since even one seek ahead of it costs many times the latency.
	 */
	bool unqueued = alone || (light && !learner->model.seek_ns);
	struct idle_latency *idle = idle_of(learner, request->bytes, seeks);
	double bytes = (double)request->bytes, bound_ns = idle_bound_ns(learner, bytes, seeks);

	if (latency_ns <= 0 || !request->bytes)
		return;
	learner->small_in_a_row = request->bytes <= SMALL_BYTES ? learner->small_in_a_row + 1 : 0;
	if (!request->first &&
	    has_standing_queue(learner, request,
			       overlaps &&
				       ((learner->model.seek_ns && !light) ||
					(bound_ns > 0 && latency_ns > QUEUED_FACTOR * bound_ns)))) {
		learner->saturated_ns = request->end_ns;
		if (overlaps)
			learn_service(learner, request->bytes, seeks, gap_ns);
	} else if (overlaps && !light && !learner->model.seek_ns) {
		look_for_seeks(learner, request->bytes, seeks, gap_ns);
	}
	if (overlaps && request->bytes >= LARGE_BYTES && gap_ns > 0)
		follow_low(&learner->pair_ns_per_byte, gap_ns / bytes, true);
	if (idle->ns <= 0 || latency_ns < idle->ns || unqueued)
		idle->bytes = idle->ns > 0 ? (idle->bytes + bytes) / 2 : bytes;
	/*
	 * A latency seen under load is only an upper bound. The first read that has the device to
	 * itself restarts the estimate.
	 */
	if (alone && !idle->alone)
		*idle = (struct idle_latency){ MIN(idle->ns ?: latency_ns, latency_ns), bytes,
					       true };
	follow_low(&idle->ns, latency_ns, unqueued);
	learn_peak(learner, request);
	update_idle_figures(learner);
	learner->ends_ns[1] = request->first ? request->end_ns : learner->ends_ns[0];
	learner->ends_ns[0] = request->end_ns;
	learner->next_offset_bytes = request->offset_bytes + request->bytes;
}

bool device_seek_is_known(const struct device_learner *learner)
{
	/* A device that completes scattered reads this often has no time to seek between them. */
	return learner->seek_known || (double)learner->model.iops * SHORTEST_SEEK_NS > NS_PER_S;
}

void device_learn_wait(struct device_learner *learner, uint64_t wait_ns, uint64_t bytes_per_s)
{
	struct idle_latency *idle = &learner->idle[false][0];

	follow_low(&idle->ns, (double)wait_ns, true);
	learner->model.latency_ns = (uint64_t)idle->ns;
	learner->model.estimated_bytes_per_s =
		MAX(learner->model.estimated_bytes_per_s, bytes_per_s);
}

void device_forget_waits(struct device_learner *learner)
{
	struct device_model model = learner->model;

	if (learner->idle[false][0].ns > 0)
		model.latency_ns = model.estimated_bytes_per_s = 0;
	*learner = (struct device_learner){ .model = model };
}
