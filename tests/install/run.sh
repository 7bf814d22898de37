#!/usr/bin/env bash
# Installs the committed HEAD in both documented ways. Each binary must name the
# commit, complete a command, and run the default network and every demo in an
# empty folder. Name one way, `archive` or `go-install`, to check it alone.
# `compile` only fills the build cache for them.
set -euo pipefail
repo=$(cd "$(dirname "$0")/../.." && pwd)
commit=$(git -C "$repo" rev-parse HEAD)
work=$(mktemp -d)
network=
trap '[ -z "$network" ] || { kill "$network"; wait "$network"; } || true; rm -rf "$work"' EXIT

fail() {
  echo "FAIL: $*" >&2
  exit 1
}

install_archive() {
  archive=$("$repo/scripts/dist.sh" "$work/dist")
  (cd "$work/dist" && shasum -a 256 -c ./*.sha256)
  tar -xzf "$archive" -C "$1" --strip-components=1
}

install_go-install() {
  # Git is sent to a clone in place of the module's public address, and may use no network.
  git init -q --bare -b main "$work/missive.git"
  git -C "$work/missive.git" fetch -q --update-shallow "$repo" HEAD:main
  (cd "$work" && GOBIN=$1 GOPRIVATE=github.com/missive-zone GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1 \
    GIT_CONFIG_KEY_0="url.file://$work/missive.git.insteadOf" \
    GIT_CONFIG_VALUE_0=https://github.com/missive-zone/missive \
    go install -trimpath -ldflags='-s -w' "github.com/missive-zone/missive/cmd/missived@$commit")
}

check() {
  local missived=$1/missived demos
  cd "$(mktemp -d "$work/empty.XXXXXX")"
  [[ $("$missived" version 2>&1) == *"${commit:0:12}"* ]] || fail "version does not name $commit"
  [[ $("$missived" __complete localn 2>/dev/null) == localnet* ]] || fail "completion does not offer localnet"
  "$missived" completion bash | bash -n

  "$missived" localnet start --dir net --base-port "${BASE_PORT:-9000}" >start.log 2>&1 &
  network=$!
  until [ -f net/localnet.json ]; do
    kill -0 "$network" 2>/dev/null || { network=; fail "the network did not start: $(cat start.log)"; }
    sleep 0.2
  done
  demos=$("$missived" __complete demo '' 2>/dev/null | grep -v '^:' | cut -f1)
  [ -n "$demos" ] || fail "there are no demos"
  for demo in $demos; do
    "$missived" demo "$demo" --dir net >demo.log 2>&1 || fail "demo $demo: $(cat demo.log)"
    echo "demo $demo passed"
  done
  kill "$network"
  wait "$network"
  network=
}

if [ "${1:-}" = compile ]; then
  install_go-install "$work"
  exit
fi
for way in ${1:-archive go-install}; do
  mkdir "$work/$way"
  "install_$way" "$work/$way"
  check "$work/$way"
  echo "PASS: $way"
done
