#!/bin/sh
# Runs the unmodified CosmJS against a running default network.
set -eu

if [ $# -ne 1 ] || [ ! -f "$1/localnet.json" ]; then
	echo "usage: $0 LOCALNET_DIR   (the folder of a running default network)" >&2
	exit 2
fi
LOCALNET_DIR=$(cd "$1" && pwd)
export LOCALNET_DIR

cd "$(dirname "$0")"
# npm writes this file last, so an interrupted or outdated install is repeated.
if [ -z "$(find node_modules/.package-lock.json -newer package-lock.json 2>/dev/null)" ]; then
	npm ci --ignore-scripts --no-audit --no-fund
fi
exec node --test --test-reporter=spec cosmjs.test.mjs
