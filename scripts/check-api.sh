#!/usr/bin/env bash
# Fails if a Go program written against the last release would no longer compile.
set -euo pipefail
cd "$(dirname "$0")/.."

module=$(go list -m)
apidiff=$(scripts/tool.sh apidiff)
released=$(scripts/released.sh)

# The export format belongs to a version of Go.
api="$released/build/api-$(go env GOVERSION)"
if [ ! -s "$api" ]; then
  (cd "$released" && "$apidiff" -m -w "$api.tmp" "$module" 2>&1 | { grep -v '^Ignoring internal package' || true; })
  mv "$api.tmp" "$api"
fi

# A schema that gains an RPC grows its generated interfaces, and one that gains a
# list can make a generated struct incomparable. Neither counts as a break.
grew_with_schema() {
  [[ $1 =~ ^-\ (\./[^.]+)\.([A-Za-z0-9_]+)(\.[A-Za-z0-9_]+:\ added|:\ old\ is\ comparable,\ new\ is\ not)$ ]] &&
    grep -qs "^type ${BASH_REMATCH[2]} " "${BASH_REMATCH[1]}"/*.pb.go
}

report=$("$apidiff" -m -incompatible "$api" "$module" 2>&1) || { echo "$report" >&2; exit 2; }
breaks=0
while IFS= read -r line; do
  if [ -n "$line" ] && [[ $line != "Ignoring internal package"* ]] && ! grew_with_schema "$line"; then
    echo "$line" >&2
    breaks=$((breaks + 1))
  fi
done <<<"$report"
if [ "$breaks" -gt 0 ]; then
  echo "check-api.sh: these changes break the released Go API; keep the old form beside the new" >&2
  exit 1
fi
echo "The released Go API is intact."
