#!/usr/bin/env bash
# Runs ESLint on the repository's JavaScript. It needs Node 20.19 or later, and npm.
set -euo pipefail
cd "$(dirname "$0")/../tests/interop"
[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --loglevel=error
cd ../..
exec tests/interop/node_modules/.bin/eslint --config tests/interop/eslint.config.mjs --max-warnings 0 "$@" .
