#!/usr/bin/env bash
# Runs a command beside a throwaway PostgreSQL cluster, named in MISSIVE_POSTGRES.
# The cluster listens on a socket in its own folder and on no port.
set -euo pipefail

initdb=$(command -v initdb || find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -n 1)
[ -n "$initdb" ] || { echo "with-postgres.sh: install PostgreSQL's server (Debian: postgresql)" >&2; exit 1; }
bin=$(dirname "$initdb")
dir=$(mktemp -d)

# PostgreSQL refuses to run as root.
as_owner=(env)
if [ "$(id -u)" = 0 ]; then
  chown postgres "$dir"
  as_owner=(runuser -u postgres --)
fi
postgres() { (cd "$dir" && "${as_owner[@]}" "$bin/$1" -D "$dir/data" "${@:2}" >/dev/null); }
trap 'postgres pg_ctl stop -m immediate || true; rm -rf "$dir"' EXIT

postgres initdb --username missive --auth trust --no-sync
postgres pg_ctl start --wait --log "$dir/log" -o "-c listen_addresses= -k $dir"
MISSIVE_POSTGRES="postgres://missive@/postgres?host=$dir" "$@"
