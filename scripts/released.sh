#!/usr/bin/env bash
# Prints the folder that holds the last release: its source, and build/missived.
# It is built from this repository's history on first use, into the user's cache.
set -euo pipefail
cd "$(dirname "$0")/.."

commit=df278af
dir="${XDG_CACHE_HOME:-$HOME/.cache}/missive/releases/$commit"

if [ ! -x "$dir/build/missived" ]; then
  if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
    echo "released.sh: this clone lacks the released commit $commit; run 'git fetch --unshallow'" >&2
    exit 1
  fi
  mkdir -p "$(dirname "$dir")"
  work=$(mktemp -d "$dir.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  git archive "$commit" | tar -x -C "$work"
  make -C "$work" build COMMIT="$(git rev-parse "$commit")" >&2
  rm -rf "$dir"
  mv "$work" "$dir"
fi
echo "$dir"
