version: v2
modules:
  - path: proto
    lint:
      use: [STANDARD]
      except:
        # Cosmos SDK modules name their services Msg and Query, and their requests MsgX.
        - SERVICE_SUFFIX
        - RPC_REQUEST_STANDARD_NAME
        - RPC_RESPONSE_STANDARD_NAME
      ignore_only:
        # The XMTP SDK fixes these names on the wire.
        PACKAGE_VERSION_SUFFIX: [proto/xmtp]
        RPC_REQUEST_RESPONSE_UNIQUE: [proto/xmtp]
    breaking:
      use: [WIRE_JSON]
  # Filled from the Go module cache by scripts/proto-imports.sh.
  - path: build/proto-imports
