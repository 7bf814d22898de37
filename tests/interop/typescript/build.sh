#!/usr/bin/env bash
# Packs client/ts, and builds examples/exchange against the packed file, as a user would. With --lint it also lints both.
set -euo pipefail
cd "$(dirname "$0")/../../.."

install() { [ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --loglevel=error; }

(cd client/ts && install && rm -f ./*.tgz && npm pack --loglevel=error)
(cd examples/exchange && install && rm -rf node_modules/@missive-zone && npm install --no-save --prefer-offline --loglevel=error ../../client/ts/*.tgz && npm run --silent build)
ln -sfn ../../../examples/exchange/node_modules tests/interop/typescript/node_modules
if [ "${1:-}" = --lint ]; then
  client/ts/node_modules/.bin/eslint --config client/ts/eslint.config.mjs --max-warnings 0 client/ts/src examples/exchange/exchange.ts
fi
