#!/usr/bin/env bash
# The long form of the fault suite: a short run for each of 20 seeds, then one
# of ten minutes. Each run also checks that no honest node drew a safety report.
#
#   scripts/soak.sh [SEEDS [DURATION]]
set -euo pipefail
cd "$(dirname "$0")/.."
seeds=${1:-20}
duration=${2:-10m}
export MISSIVE_SLOW_TESTS=1 MISSIVE_SDK_TESTS=1
(cd tests/interop/xmtp && npm ci --loglevel=error)
[ -z "${MISSIVE_BINARY:-}" ] || MISSIVE_BINARY=$(realpath "$MISSIVE_BINARY")

faults() { go test -trimpath -vet=off -count=1 -timeout 24h -v -run '^(TestFaults|TestChatUnderFaults)$' ./tests/faults; }
MISSIVE_FAULT_SEEDS=$(seq "$seeds") faults
MISSIVE_FAULT_SEEDS=$((seeds + 1)) MISSIVE_FAULT_DURATION=$duration faults
