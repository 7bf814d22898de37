#!/usr/bin/env bash
# Writes a release archive for this platform, and its checksum, to dist/ or to
# the folder given. The binary links libsecp256k1, so it needs a C compiler for
# the platform that it is built for.
set -euo pipefail
out=$(mkdir -p "${1:-dist}" && cd "${1:-dist}" && pwd)
cd "$(dirname "$0")/.."

commit=$(git rev-parse HEAD)
version=$(git describe --tags --always --dirty --abbrev=12)
name=missive-$version-$(go env GOOS)-$(go env GOARCH)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/$name
mkdir -p "$root/completions"

sdk=github.com/cosmos/cosmos-sdk/version
go build -trimpath -ldflags "-s -w -X $sdk.Version=$version -X $sdk.Commit=$commit" -o "$root/missived" ./cmd/missived
for shell in bash zsh fish; do
  "$root/missived" completion $shell >"$root/completions/missived.$shell"
done
# The pages keep their places, so that the links between them hold.
git ls-files -z LICENSE '*.md' docs networks/deploy networks/topologies | tar -c --null -T - | tar -x -C "$root"

tar -czf "$out/$name.tar.gz" -C "$work" "$name"
(cd "$out" && shasum -a 256 "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$out/$name.tar.gz"
