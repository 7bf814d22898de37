#!/usr/bin/env bash
# Runs other people's clients, unmodified, against local networks: CosmJS, the
# XMTP SDK and Chromium. With MISSIVE_POSTGRES set, the SDK also runs against a
# node made of two servers on that database.
set -euo pipefail
cd "$(dirname "$0")"
export MISSIVE_BINARY=${MISSIVE_BINARY:-$(cd ../.. && pwd)/build/missived}
work=$(mktemp -d)
network=

stop() {
  [ -z "$network" ] || { kill "$network" && wait "$network"; } || true
  network=
}
trap 'stop; rm -rf "$work"' EXIT

# start NAME TOPOLOGY runs a network in $work/NAME and waits until it is ready.
start() {
  "$MISSIVE_BINARY" localnet start --dir "$work/$1" --topology "$2" --base-port "${BASE_PORT:-9000}" >"$work/$1.log" 2>&1 &
  network=$!
  until [ -f "$work/$1/localnet.json" ]; do
    kill -0 "$network" 2>/dev/null || { network=; cat "$work/$1.log" >&2; exit 1; }
    sleep 0.2
  done
}

start default default
for suite in cosmjs xmtp dashboard; do
  echo "-- $suite"
  "$suite/run.sh" "$work/default"
done
stop

# fault CASE LIST_NODES runs a case on a network of its own, as some kill processes and wipe disks.
fault() {
  echo "-- xmtp: $1, with list_nodes = $2"
  cat >"$work/chat.toml" <<TOML
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 3

[gateway]
enabled = true
list_nodes = $2
TOML
  start "$1-$2" "$work/chat.toml"
  MISSIVED=$MISSIVE_BINARY MISSIVE_DIR=$work/$1-$2 node "xmtp/faults/$1.mjs"
  stop
}
fault restarted-node true
fault lost-disk true
fault lost-disk false
fault node-down false
fault backlog false
fault big-group false
fault heavy-inbox false
fault heavy-reader false

echo "-- xmtp: a busy group under faults"
MISSIVE_SDK_TESTS=1 go test -trimpath -vet=off -count=1 -timeout 20m -run '^TestChatUnderFaults$' ../faults

echo "-- xmtp: smart contract wallets"
MISSIVE_SDK_TESTS=1 go test -trimpath -vet=off -count=1 -run '^TestContractWalletsWithTheSDK$' ../e2e

if [ -z "${MISSIVE_POSTGRES:-}" ]; then
  echo "-- xmtp on Postgres: skipped, MISSIVE_POSTGRES is unset"
  exit
fi
echo "-- xmtp on Postgres"
# With one node, every call goes through the load balancer to one of its two servers.
cat >"$work/postgres.toml" <<TOML
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 1
servers = 2
postgres = "$MISSIVE_POSTGRES"

[gateway]
enabled = true

[payer]
charging = true
TOML
start postgres "$work/postgres.toml"
xmtp/run.sh "$work/postgres"
