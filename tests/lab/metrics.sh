# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2119,SC2120 # only some tests give options
# An agent that serves metrics.

# start_with_metrics [OPTION]...: sets METRICS to HOST:PORT.
start_with_metrics() {
	require curl promtool
	agent_start run --metrics 127.0.0.1:0 "$@"
	agent_wait_log 'metrics at'
	METRICS=$(sed -n 's|.*metrics at http://\(.*\)/metrics|\1|p' "$AGENT_LOG")
}

get() { curl --silent --show-error --noproxy '*' --max-time $((20 * LAB_SLOWDOWN)) "$@"; }
scrape() { get --fail "http://$METRICS/metrics" >"$LAB/page"; }
