#!/usr/bin/env bash
# Tests the dashboard in headless Chromium, on a new network that it leaves broken. Start
# that from topology.toml here, with MISSIVE_DASHBOARD_STALLED_AFTER=5s to spare the waits.
#
#   tests/interop/dashboard/run.sh LOCALNET_DIR [SCREENSHOT_DIR]
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
LOCALNET=$(realpath "${1:?give the folder of a running local network}")
MISSIVE_BINARY=$(realpath "${MISSIVE_BINARY:-$here/../../../build/missived}")
CHROMIUM=${CHROMIUM:-$(command -v chromium || command -v chromium-browser || true)}
[ -n "$CHROMIUM" ] || { echo "Chromium is missing; install it, or set CHROMIUM" >&2; exit 1; }
SCREENSHOTS=${2:+$(mkdir -p "$2" && realpath "$2")}
export LOCALNET MISSIVE_BINARY CHROMIUM SCREENSHOTS

cd "$here"
npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel=error
node --test dashboard.test.js
