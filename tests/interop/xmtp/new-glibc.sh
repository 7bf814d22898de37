#!/usr/bin/env bash
# Runs Node on glibc 2.38 or later, which the native module of SDK 6.0.0 needs.
# Where the system's is older, Node and glibc come from conda-forge, once, into the user's cache.
#
#   tests/interop/xmtp/new-glibc.sh [node argument...]
set -euo pipefail

glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || exec node "$@"
[ "${glibc##*.}" -lt 38 ] || exec node "$@"

dir=${XDG_CACHE_HOME:-$HOME/.cache}/missive/tools/node-22-glibc-2.39
if [ ! -e "$dir/complete" ]; then
  [ "$(uname -m)" = x86_64 ] && command -v micromamba >/dev/null ||
    { echo "SDK 6.0.0 needs glibc 2.38, and this is $glibc: use a newer system, or install micromamba on x86-64" >&2; exit 1; }
  rm -rf "$dir"
  micromamba create --yes --quiet --prefix "$dir" --override-channels --channel conda-forge nodejs=22 sysroot_linux-64=2.39 >&2
  touch "$dir/complete"
fi
lib=$dir/x86_64-conda-linux-gnu/sysroot/lib64
exec "$lib/ld-linux-x86-64.so.2" --library-path "$lib:$dir/lib" "$dir/bin/node" "$@"
