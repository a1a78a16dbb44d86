# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2016 # jq's variables
# The container image and the Kubernetes manifests. tests/vm/kubernetes_test.sh runs them.

MANIFESTS=dist/kubernetes

# render FILE [PATCH]...: writes $LAB/manifest.
render() { tests/kubernetes/render.py "${@/#/$MANIFESTS/}" >"$LAB/manifest"; }

# unpack_image: into $LAB/root. skopeo checks every digest on the way.
unpack_image() {
	require skopeo
	skopeo --insecure-policy copy --quiet "oci-archive:$BUILD/pagepilot-image.tar" "dir:$LAB/image"
	mkdir "$LAB/root"
	tar -xf "$LAB/image/$(json "$LAB/image/manifest.json" '.layers[0].digest[7:]')" -C "$LAB/root"
	IMAGE_CONFIG=$LAB/image/$(json "$LAB/image/manifest.json" '.config.digest[7:]')
}

test_the_image_runs_top_with_nothing_but_its_own_files() {
	local environment package
	require tmux
	unpack_image
	cp tests/recordings/sequential.rec "$LAB/root/tmp/rec"
	environment=$(json "$IMAGE_CONFIG" '.config.Env | join(" ")')
	screen_has() { tmux -S "$LAB/tmux" capture-pane -p >"$LAB/screen" && grep -qP "$1" "$LAB/screen"; }
	lab_defer "tmux -S $LAB/tmux kill-server"
	LC_ALL=C.UTF-8 tmux -S "$LAB/tmux" -f /dev/null new-session -d -x 160 -y 40 \
		"env -i TERM=xterm $environment $(command -v chroot) $LAB/root pagepilot top --input /tmp/rec"
	wait_until screen_has sequential
	# It draws with characters beyond ASCII only if it finds a UTF-8 locale.
	tmux -S "$LAB/tmux" send-keys Enter
	LC_ALL=C wait_until screen_has '[\x80-\xff]'

	dpkg-query --admindir "$LAB/root/var/lib/dpkg" --show --showformat '${Package}\n' >"$LAB/packages"
	assert_grep '^libc6$' "$LAB/packages"
	assert_grep '^libbpf' "$LAB/packages"
	for package in pagepilot $(<"$LAB/packages"); do
		assert test -s "$LAB/root/usr/share/doc/$package/copyright"
	done
	assert_grep '^ID=debian' "$LAB/root/etc/os-release"
}

test_the_image_is_reproducible_and_a_bad_name_leaves_it_alone() {
	local name
	name=$(tar -xOf "$BUILD/pagepilot-image.tar" manifest.json | jq -r '.[0].RepoTags[0]')
	cp "$BUILD/pagepilot" "$LAB/program"
	(umask 077 && TZ=Asia/Tokyo dist/make-image.sh "$LAB/program" "$name" "$LAB/again.tar")
	assert_status 1 dist/make-image.sh "$LAB/program" 'No tag' "$LAB/again.tar"
	assert_contains "$OUTPUT" 'not an image name'
	assert cmp "$BUILD/pagepilot-image.tar" "$LAB/again.tar"
}

test_the_manifests_agree_with_the_program_and_with_each_other() {
	local version arguments map path
	version=$("$PAGEPILOT" --version)
	render kustomization.yaml
	assert_json "$LAB/manifest" '.images[0].newTag == $v and .configMapGenerator[0].options.disableNameSuffixHash' \
		--arg v "${version##* }"
	map=$(json "$LAB/manifest" '.configMapGenerator[0].name')
	cp "$MANIFESTS/$(json "$LAB/manifest" '.configMapGenerator[0].files[0]')" "$CONFIG_DIR"
	assert_status 0 agent check --explain /
	assert_contains "$OUTPUT" policy.conf

	render daemonset.yaml
	assert_json "$LAB/manifest" '.spec.template.spec | .volumes[0].configMap.name == $map and
		[.volumes[].name] == [.containers[0].volumeMounts[].name]' --arg map "$map"
	assert_json "$LAB/manifest" '.spec.template.spec.containers[0] | .image == "localhost/pagepilot:\($v)" and
		(.args | index("--dry-run")) != null and all(.volumeMounts[]; has("subPath") | not) and
		.args[-1] == "--metrics=:\(.ports[0].containerPort)"' --arg v "${version##* }"
	render daemonset.yaml uninstall.yaml
	assert_json "$LAB/manifest" '.spec.template.spec.containers[0].args | index("--dry-run") != null'

	# The second step's arguments, confined to a scratch disk and to the loopback interface.
	render daemonset.yaml act.yaml
	mapfile -t arguments < <(json "$LAB/manifest" '.spec.template.spec.containers[0].args[:-1][]')
	lab_disk fast 64
	printf '[device %s]\nreadahead = 1M\n' "$DEV" >"$CONFIG_DIR/device.conf"
	agent_start "${arguments[@]}" --host-root "$LAB" --metrics 127.0.0.1:0
	wait_until file_is "$BDI/read_ahead_kb" 1024
	for path in $(json "$LAB/manifest" '.spec.template.spec.containers[0] | .livenessProbe, .readinessProbe | .httpGet.path'); do
		assert_eq "$(curl --silent --noproxy '*' "$(sed -n 's|.*metrics at \(.*\)/metrics|\1|p' "$AGENT_LOG")$path")" ok
	done
	agent_stop
}
