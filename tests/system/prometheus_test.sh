# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# A real Prometheus scrapes the agent, and answers the dashboard's queries.

. "$ROOT/tests/lab/metrics.sh"
. "$ROOT/tests/lab/pods.sh"

# Sets PROMETHEUS to HOST:PORT. The target has the labels that a DaemonSet's pod would get.
start_prometheus() {
	cat >"$LAB/prometheus.yml" <<-END
		scrape_configs:
		  - job_name: pagepilot
		    scrape_interval: 500ms
		    honor_labels: true
		    static_configs: [{targets: ["$METRICS"], labels: {namespace: pagepilot, pod: pagepilot-x2k9p}}]
	END
	prometheus --config.file "$LAB/prometheus.yml" --storage.tsdb.path "$LAB/tsdb" \
		--web.listen-address 127.0.0.1:0 2>"$LAB/prometheus.log" &
	wait_until 60 grep -q 'msg="Listening on"' "$LAB/prometheus.log"
	PROMETHEUS=$(sed -n 's/.*msg="Listening on" address=//p' "$LAB/prometheus.log")
}

# has_data QUERY: whether it gives any series, after Grafana's variables are filled in.
has_data() {
	local query=${1//\$__rate_interval/1m}
	query=${query//\$job/pagepilot}
	get --get --data-urlencode "query=${query//\$node/$METRICS}" "http://$PROMETHEUS/api/v1/query" \
		>"$LAB/answer" 2>/dev/null && json_true "$LAB/answer" '.data.result | length > 0' 2>/dev/null
}

device_has() { scrape && grep -q "^pagepilot_device_$1{" "$LAB/page"; }

# load_until_known GAUGE COMMAND...: runs it in the latest cgroup until it has shown that limit.
load_until_known() {
	lab_in_cgroup "$CGROUP" "${@:2}" &>/dev/null &
	wait_until device_has "$1"
	kill $!
	wait_until lab_gone $!
}

test_prometheus_scrapes_the_agent_and_answers_every_query_of_the_dashboard() {
	local query queries waiting
	require prometheus
	lab_disk cloud-small 128
	lab_file "$MNT/a" 32
	lab_file "$MNT/b" 32
	lab_file "$MNT/c" 8
	start_with_metrics --host-root "$HOST_ROOT"
	start_prometheus
	lab_docker_container cache
	lab_in_cgroup "$CGROUP" workload --size 64K "$MNT/c" >/dev/null
	lab_cgroup plain.service
	load_until_known bandwidth_bytes_per_second workload --size 1M --loop evict "$MNT/a"
	load_until_known iops fio --name small --filename "$MNT/a" --rw randread --direct 1 --thread \
		--ioengine libaio --iodepth 32 --runtime 100 --time_based
	lab_pod shop web-0
	lab_container nginx
	lab_in_cgroup "$CGROUP" workload --pattern reverse --rate 8M --loop evict "$MNT/b" >/dev/null &

	wait_until 60 has_data 'pagepilot_cgroup_fetched_bytes_total{namespace="", pod="", container="cache"} == 8 * 1024 * 1024'
	wait_until has_data 'pagepilot_cgroup_prefetch_used_bytes_total{namespace="shop", pod="web-0", container="nginx"} > 0'
	wait_until has_data 'pagepilot_workers > 0 and pagepilot_workers_memory_bytes > 0'
	wait_until has_data "pagepilot_device_load_ratio{device=\"${DEV#/dev/}\"} > 0"
	mapfile -t queries < <(json dist/dashboard.json '.panels[].targets[]?.expr,
		(.templating.list[].query | capture("^label_values\\((?<series>.*), (?<name>\\w+)\\)$") | "count by (\(.name)) (\(.series))")')
	assert_gt "${#queries[@]}" 20 "the number of queries"
	for query in "${queries[@]}"; do
		wait_until has_data "$query"
	done
	waiting=$(json dist/dashboard.json '.panels[] | select(.title == "Threads waiting for reads") | .targets[0].expr')
	wait_until has_data "$waiting"
	assert_json "$LAB/answer" '[.data.result[].metric.name] | contains(["shop/web-0/nginx", "cache", "/plain.service"])'
	scrape
	assert promtool check metrics <"$LAB/page"
}
