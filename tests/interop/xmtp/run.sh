#!/usr/bin/env bash
# Runs the unmodified XMTP SDKs against a local network that was started with
# --tls and --sdk-ports. It needs Node 20.19 or later, npm and Chromium.
#
#   tests/interop/xmtp/run.sh LOCALNET_DIR [PART...]
#
# The parts are api-url, gateway-host, tls, defaults, browser and manual. The first two run on any network.
set -euo pipefail

if [ ! -f "${1:-}/localnet.json" ]; then
  echo "usage: $0 LOCALNET_DIR [PART...], with the folder of a running local network" >&2
  exit 2
fi
LOCALNET_DIR=$(cd "$1" && pwd)
export LOCALNET_DIR
shift
[ $# -gt 0 ] || set -- api-url gateway-host tls defaults browser manual
cd "$(dirname "$0")"

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --loglevel=error

status=0
# check FILE SDK runs one file of tests. The SDK's workers would keep the process alive after the last.
check() {
  local node=node
  [ "$2" != node-sdk-6 ] || node=./new-glibc.sh
  XMTP_SDK=$2 $node --test-force-exit --test-reporter=spec "$1.test.mjs" || status=1
}
# trusting COMMAND has the SDK, and Node itself, trust the network's authority.
trusting() {
  [ -f "$LOCALNET_DIR/tls/ca.pem" ] || { echo "start the network with --tls" >&2; exit 2; }
  SSL_CERT_FILE=$LOCALNET_DIR/tls/ca.pem NODE_EXTRA_CA_CERTS=$LOCALNET_DIR/tls/ca.pem "$@"
}

for part; do
  case $part in
    api-url) for sdk in @xmtp/node-sdk node-sdk-6 node-sdk-nightly; do V3=1 check suite $sdk; done ;;
    gateway-host) for sdk in @xmtp/node-sdk node-sdk-nightly; do V3=0 check suite $sdk; done ;;
    tls) for sdk in @xmtp/node-sdk node-sdk-6 node-sdk-nightly; do V3=1 TLS=1 trusting check suite $sdk; done ;;
    defaults) for sdk in @xmtp/node-sdk node-sdk-6 node-sdk-nightly; do check defaults $sdk; done ;;
    browser) CHROMIUM=${CHROMIUM:-$(command -v chromium || command -v chromium-browser)} V3=1 TLS=1 trusting check browser node-sdk-nightly ;;
    manual) V3=1 check manual @xmtp/node-sdk ;;
    *) echo "$0: there is no part '$part'" >&2; exit 2 ;;
  esac
done
exit $status
