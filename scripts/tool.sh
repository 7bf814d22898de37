#!/usr/bin/env bash
# Prints the path of a pinned development tool, building it on first use.
# Tools live in the user's cache, so that they stay out of go.mod.
set -euo pipefail

case "${1:-}" in
  apidiff) tool=golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5 ;;
  buf) tool=github.com/bufbuild/buf/cmd/buf@v1.75.0 ;;
  golangci-lint) tool=github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0 ;;
  govulncheck) tool=golang.org/x/vuln/cmd/govulncheck@v1.10.0 ;;
  protoc-gen-gocosmos) tool=github.com/cosmos/gogoproto/protoc-gen-gocosmos@v1.7.2 ;;
  protoc-gen-grpc-gateway) tool=github.com/grpc-ecosystem/grpc-gateway/protoc-gen-grpc-gateway@v1.16.0 ;;
  protoc-gen-go) tool=google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12 ;;
  protoc-gen-go-grpc) tool=google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2 ;;
  protoc-gen-go-vtproto) tool=github.com/planetscale/vtprotobuf/cmd/protoc-gen-go-vtproto@v0.6.0 ;;
  *) echo "tool.sh: unknown tool '${1:-}'" >&2; exit 2 ;;
esac

dir="${XDG_CACHE_HOME:-$HOME/.cache}/missive/tools/$1@${tool##*@}"
[ -x "$dir/$1" ] || GOBIN="$dir" go install "$tool" >&2
echo "$dir/$1"
