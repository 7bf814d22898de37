#!/usr/bin/env bash
# Runs each fuzz target for FUZZTIME (default 3s). An input that fails is left in
# its package's testdata/fuzz, where it becomes a test.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for dir in $(grep -rl --include='*_test.go' --exclude-dir=node_modules '^func Fuzz' . | xargs -n 1 dirname | sort -u); do
  # Coverage of this package alone guides the search: -fuzz would compile all its dependencies again.
  go test -vet=off -c -gcflags=-d=libfuzzer -o "$work/test" "$dir"
  targets=$(cd "$dir" && "$work/test" -test.list '^Fuzz' | grep '^Fuzz')
  for target in $targets; do
    if ! (cd "$dir" && "$work/test" -test.run '^$' -test.fuzz "^$target\$" -test.fuzztime "${FUZZTIME:-3s}" \
      -test.fuzzcachedir "$work/corpus" >"$work/log" 2>&1); then
      # Go now and then reports the end of the time as a failure, with no input.
      if grep -q 'Failing input\|seed#\|panic' "$work/log" || ! grep -qx ' *context deadline exceeded' "$work/log"; then
        cat "$work/log" >&2
        exit 1
      fi
    fi
    echo "ok  $dir $target $(grep -o 'execs: [0-9]*' "$work/log" | tail -n 1)"
  done
done
