#!/usr/bin/env bash
# Lints the schemas in proto/ and regenerates their Go code. It needs no schema
# registry: imported schemas come from the Go module cache.
#
#   scripts/protogen.sh                 everything
#   scripts/protogen.sh missive/queue   one folder of proto/
set -euo pipefail
cd "$(dirname "$0")/.."

module=$(go list -m)
imports=build/proto-imports
generated=$(mktemp -d)
trap 'rm -rf "$generated"' EXIT

# import MODULE FOLDER PATH... copies schemas out of a dependency.
import() {
  local root
  go mod download "$1"
  root=$(go list -m -f '{{.Dir}}' "$1")/$2
  shift 2
  (cd "$root" && find "$@" -name '*.proto' -print0 | tar -c --null -T -) | tar -x -C "$imports"
  chmod -R u+w "$imports"
}

rm -rf "$imports" && mkdir -p "$imports"
import github.com/cosmos/cosmos-sdk proto amino cosmos tendermint
import github.com/cosmos/ibc-go/v8 proto ibc
import github.com/cosmos/gogoproto . gogoproto
import github.com/cosmos/cosmos-proto proto cosmos_proto
import github.com/grpc-ecosystem/grpc-gateway third_party/googleapis google/api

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
