#!/usr/bin/env bash
# Runs the unmodified XMTP SDK, in each supported version, against a local
# network that is already running. It needs Node 20.14 or later, and npm.
#
#   tests/interop/xmtp/run.sh LOCALNET_DIR [node --test option...]
set -euo pipefail

if [ ! -f "${1:-}/localnet.json" ]; then
  echo "usage: $0 LOCALNET_DIR, the folder of a running local network" >&2
  exit 2
fi
LOCALNET_DIR=$(cd "$1" && pwd)
export LOCALNET_DIR
shift
cd "$(dirname "$0")"

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --loglevel=error

status=0
for sdk in @xmtp/node-sdk node-sdk-nightly; do
  # The SDK's workers would keep the process alive after the last test.
  XMTP_SDK=$sdk node --test --test-force-exit --test-reporter=spec "$@" suite.test.mjs || status=1
done
exit $status
