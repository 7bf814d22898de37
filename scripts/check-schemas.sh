#!/usr/bin/env bash
# Fails if the generated code is out of date, or if a schema has changed in a
# way that breaks a program written against proto/released.binpb.gz.
#
# `scripts/check-schemas.sh --release` records the present schemas in that file.
set -euo pipefail
cd "$(dirname "$0")/.."
released=proto/released.binpb.gz

generated() { git ls-files -z --cached --others --exclude-standard '*.proto' '*.pb.go' '*.pb.gw.go' | xargs -0 git hash-object; }
before=$(generated)
scripts/protogen.sh
if [ "$(generated)" != "$before" ]; then
  echo "check-schemas.sh: the generated code was out of date; commit what \`make proto\` writes" >&2
  exit 1
fi

buf=$(scripts/tool.sh buf)
"$buf" breaking proto --against "$released" --exclude-imports
if [ "${1:-}" = --release ]; then
  "$buf" build proto --exclude-source-info --output "$released"
fi
