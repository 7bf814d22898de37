#!/usr/bin/env bash
# Runs other people's clients, unmodified, against local networks: CosmJS, the
# XMTP SDKs and Chromium, and also client/ts and its example.
# With MISSIVE_POSTGRES set, the SDK also runs against a
# node made of two servers on that database.
#
#   tests/interop/run.sh [PART...]
#
# The parts are clients, dashboard, exchange, loads, postgres, wallets, founding, faults and chaos. Without
# any, the last two, which mostly wait, run beside the others. The networks use 2,000 ports
# from BASE_PORT, and the SDKs' own, 5556 to 5558.
set -euo pipefail
cd "$(dirname "$0")"
export MISSIVE_BINARY=${MISSIVE_BINARY:-$(cd ../.. && pwd)/build/missived}
port=${BASE_PORT:-8000}
work=$(mktemp -d)
network='' beside=''

stop() {
  [ -z "$network" ] || { kill "$network" && wait "$network"; } || true
  network=
}
trap 'stop; [ -z "$beside" ] || kill -- "-$beside"; wait; rm -rf "$work"' EXIT

step() { echo "-- $1 (at $SECONDS s)"; }

# start TOPOLOGY [FLAG...] runs a new network in $dir, in place of the last, and waits until it is ready.
start() {
  stop
  dir=$(mktemp -d "$work/network.XXXXXX")
  "$MISSIVE_BINARY" localnet start --dir "$dir" --base-port "$port" --topology "$@" >"$dir.log" 2>&1 &
  network=$!
  until [ -f "$dir/localnet.json" ]; do
    kill -0 "$network" 2>/dev/null || { network=; cat "$dir.log" >&2; exit 1; }
    sleep 0.2
  done
}

# start_chat BROADCAST GATEWAY runs one chain, with those lines under [broadcast] and [gateway].
start_chat() {
  printf '%s\n' '[[chain]]' 'id = "hub-1"' 'denom = "umsv"' '[broadcast]' 'chain = "hub-1"' "$1" '[gateway]' 'enabled = true' "$2" >"$work/chat.toml"
  start "$work/chat.toml"
}

# cases OPTION CASE... gives the SDK the gateway as apiUrl or as gatewayHost. A case leaves every process running.
cases() {
  local v3=0 name
  [ "$1" = gatewayHost ] || v3=1
  for name in "${@:2}"; do
    step "xmtp with $1: $name"
    V3=$v3 MISSIVED=$MISSIVE_BINARY MISSIVE_DIR=$dir node "xmtp/faults/$name.mjs"
  done
}

part_clients() {
  start default --tls --sdk-ports
  for suite in cosmjs xmtp; do
    step "$suite"
    "$suite/run.sh" "$dir"
  done
  typescript client
}

# typescript NAME runs a test of client/ts, as it is packed.
typescript() {
  step "typescript: $1"
  [ -n "${packed:-}" ] || typescript/build.sh --lint
  packed=1
  MISSIVED=$MISSIVE_BINARY MISSIVE_DIR=$dir node --test --test-reporter=spec --test-timeout=900000 "typescript/$1.test.mjs"
}

part_exchange() {
  start typescript/exchange.toml
  typescript exchange
}

part_dashboard() {
  step dashboard
  MISSIVE_DASHBOARD_STALLED_AFTER=5s start dashboard/topology.toml
  dashboard/run.sh "$dir" "${SCREENSHOTS:-}"
}

part_loads() {
  start_chat 'nodes = 3' ''
  cases apiUrl heavy-reader heavy-inbox backlog far-behind full-group big-group
  cases gatewayHost backlog heavy-inbox
}

part_postgres() {
  if [ -z "${MISSIVE_POSTGRES:-}" ]; then
    step "xmtp on Postgres: skipped, MISSIVE_POSTGRES is unset"
    return
  fi
  step "xmtp on Postgres"
  # With one node, every call goes through the load balancer to one of its two servers.
  start_chat $'nodes = 1\nservers = 2\n'"postgres = \"$MISSIVE_POSTGRES\"" $'[payer]\ncharging = true'
  xmtp/run.sh "$dir" gateway-host
}

part_faults() {
  step "a gateway that lists the nodes"
  start_chat 'nodes = 3' 'list_nodes = true'
  cases gatewayHost restarted-node lost-disk
  step "a gateway with a store"
  start_chat 'nodes = 3' ''
  cases apiUrl abandoned-device commit-log large-pages stream-once restarted-node node-down lost-disk
  cases gatewayHost node-down lost-disk
}

# go_test NAME PACKAGE runs a test that starts its own network, and the SDK.
go_test() {
  stop
  step "xmtp: $1"
  MISSIVE_SDK_TESTS=1 go test -trimpath -vet=off -count=1 -timeout 20m -run "^$1\$" "$2"
}
part_wallets() { go_test TestContractWalletsWithTheSDK ../e2e; }
part_founding() { go_test TestThreeFoundersFollowTheManual ../e2e; }
part_chaos() { go_test TestChatUnderFaults ../faults; }

for part; do
  declare -F "part_$part" >/dev/null || { echo "$0: there is no part '$part'" >&2; exit 2; }
done
(cd xmtp && { [ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --loglevel=error; })
if [ $# -eq 0 ]; then
  set -m # a process group of its own, to end it by
  BASE_PORT=$((port + 1000)) ./run.sh faults chaos >"$work/beside.log" 2>&1 </dev/null &
  beside=$!
  set +m
  set -- clients dashboard exchange loads postgres wallets founding
fi
for part; do "part_$part"; done
stop
if [ -n "$beside" ]; then
  status=0
  wait "$beside" || status=$?
  beside=
  cat "$work/beside.log"
  [ $status -eq 0 ] || exit $status
fi
step "passed"
