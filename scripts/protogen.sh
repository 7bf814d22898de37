#!/usr/bin/env bash
# Lints the schemas in proto/ and regenerates their Go code. It needs no schema
# registry: imported schemas come from the Go module cache.
#
#   scripts/protogen.sh                 everything
#   scripts/protogen.sh missive/queue   one folder of proto/
set -euo pipefail
cd "$(dirname "$0")/.."

module=$(go list -m)
generated=$(mktemp -d)
trap 'rm -rf "$generated"' EXIT

scripts/proto-imports.sh
for plugin in gocosmos grpc-gateway go go-grpc go-vtproto; do
  PATH="$(dirname "$(scripts/tool.sh "protoc-gen-$plugin")"):$PATH"
done
buf=$(scripts/tool.sh buf)

for folder in ${@:-missive xmtp}; do
  "$buf" format --write --path "proto/$folder"
  "$buf" lint --path "proto/$folder"
  "$buf" generate --template "proto/buf.gen.${folder%%/*}.yaml" --path "proto/$folder" --output "$generated"
done
cp -R "$generated/$module/." .
