#!/usr/bin/env bash
# Runs the local network from build/missived, in .localnet. Arguments go to
# `missived localnet start`: --dir, --topology, --base-port, --tls, --sdk-ports.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
[ -x "$root/build/missived" ] || make -C "$root" build
exec "$root/build/missived" localnet start --dir "$root/.localnet" "$@"
