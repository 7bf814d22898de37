#!/usr/bin/env bash
# Runs each fuzz target for FUZZTIME (default 3s). An input that fails is left in
# its package's testdata/fuzz, where it becomes a test.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# fuzz DIR runs the targets of one package, on one core.
fuzz() {
  local dir=$1 own targets target
  own=$(mktemp -d "$work/package.XXXXXX")
  # Coverage of this package alone guides the search: -fuzz would compile all its dependencies again.
  go test -vet=off -c -gcflags=-d=libfuzzer -ldflags='-s -w' -o "$own/test" "$dir"
  cd "$dir"
  targets=$("$own/test" -test.list '^Fuzz' | grep '^Fuzz')
  for target in $targets; do
    if ! "$own/test" -test.run '^$' -test.fuzz "^$target\$" -test.fuzztime "${FUZZTIME:-3s}" -test.parallel 1 \
      -test.fuzzcachedir "$own/corpus" >"$own/log" 2>&1; then
      # Go now and then reports the end of the time as a failure, with no input.
      if grep -q 'Failing input\|seed#\|panic' "$own/log" || ! grep -qx ' *context deadline exceeded' "$own/log"; then
        cat "$own/log" >&2
        return 1
      fi
    fi
    echo "ok  $dir $target $(grep -o 'execs: [0-9]*' "$own/log" | tail -n 1)"
  done
  rm -r "$own"
}
export -f fuzz
export work

grep -rl --include='*_test.go' --exclude-dir=node_modules '^func Fuzz' . | xargs -n 1 dirname | sort -u |
  xargs -n 1 -P "$(getconf _NPROCESSORS_ONLN)" bash -euo pipefail -c 'fuzz "$0"'
