#!/usr/bin/env bash
# Looks for known vulnerabilities that the code can reach. GOVULNDB names another
# database, such as a mirror or file:///path, and arguments go to govulncheck.
# Exits 0 if there is none, 1 if there is one, and 2 if nothing could be checked.
set -euo pipefail
cd "$(dirname "$0")/.."

unchecked() {
  echo "vuln.sh: NOT CHECKED: $1" >&2
  exit 2
}

govulncheck=$(scripts/tool.sh govulncheck) || unchecked "govulncheck could not be built"
database=()
[ -z "${GOVULNDB:-}" ] || database=(-db "$GOVULNDB")

# Asking about one module shows in a moment whether the database answers.
if ! answer=$("$govulncheck" "${database[@]}" -mode query -json "$(go list -m -f '{{.Path}}@{{.Version}}' github.com/cosmos/cosmos-sdk)" 2>&1); then
  unchecked "the vulnerability database is out of reach: $(tail -n 1 <<<"$answer")"
fi

[ $# -gt 0 ] || set -- ./...
status=0
"$govulncheck" "${database[@]}" "$@" || status=$?
case $status in
  0) ;;
  3) exit 1 ;;
  *) unchecked "govulncheck failed" ;;
esac
