#!/usr/bin/env bash
# Writes src/gen from the schemas in proto/missive and those that they import. It needs Go, for the latter.
set -euo pipefail
cd "$(dirname "$0")"
export PATH=$PWD/node_modules/.bin:$PATH

../../scripts/proto-imports.sh
rm -rf dist src/gen && mkdir dist
cp ../../LICENSE dist/
(cd ../.. && buf build --path proto/missive --output client/ts/dist/schemas.binpb)
buf generate dist/schemas.binpb --include-imports \
  --template '{"version":"v2","plugins":[{"local":"protoc-gen-es","out":"src/gen","opt":["target=ts","import_extension=js"]}]}'

cd src/gen
{
  echo "import type { DescService } from '@bufbuild/protobuf';"
  modules=()
  for file in missive/*/v1/tx_pb.ts; do
    IFS=/ read -r _ module _ <<<"$file"
    echo "import { Msg as $module } from './${file%.ts}.js';"
    modules+=("$module,")
  done
  echo "export const msgServices: readonly DescService[] = [${modules[*]}];"
} >services.ts
