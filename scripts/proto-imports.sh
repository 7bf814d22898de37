#!/usr/bin/env bash
# Fills build/proto-imports, from the Go module cache, with the schemas that ours import.
set -euo pipefail
cd "$(dirname "$0")/.."
imports=build/proto-imports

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
