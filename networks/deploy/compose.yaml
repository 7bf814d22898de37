# One operator's machine: a chain node, a broadcast node, a gateway, a relayer
# and the dashboard. Each service reads config/NAME.toml beside this file, and
# reaches the chain node at chain:26657 (RPC) and chain:9090 (gRPC).
# docs/operations.md has the steps.
name: missive

x-common: &common
  image: missive
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: { max-size: 50m, max-file: "5" }

x-service: &service
  <<: *common
  depends_on: [chain]
  volumes: ["./config:/config:ro"]
  healthcheck:
    test: [CMD, curl, -fsS, "http://127.0.0.1:9100/readyz"]

services:
  chain:
    <<: *common
    build: { context: ../.., dockerfile: networks/deploy/Dockerfile }
    command: start --home /data --log_format json
    environment:
      MISSIVED_P2P_LADDR: tcp://0.0.0.0:26656
      MISSIVED_P2P_EXTERNAL_ADDRESS: ${EXTERNAL_HOST:-${PUBLIC_IP:-127.0.0.1}}:26656
      MISSIVED_P2P_PERSISTENT_PEERS: ${PEERS:-}
      MISSIVED_RPC_LADDR: tcp://0.0.0.0:26657
      MISSIVED_GRPC_ADDRESS: 0.0.0.0:9090
    volumes: ["chain:/data"]
    ports: ["${PUBLIC_IP:-127.0.0.1}:26656:26656", "127.0.0.1:26657:26657"]
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:26657/health"]

  node:
    <<: *service
    command: node --config /config/node.toml --admin-listen :9100 --listen :5050 --state-dir /data
    volumes: ["./config:/config:ro", "node:/data"]
    ports: ["${PUBLIC_IP:-127.0.0.1}:5050:5050"]
    mem_limit: 1g

  gateway:
    <<: *service
    command: gateway --config /config/gateway.toml --admin-listen :9100 --listen :5052 --state-dir /data
    volumes: ["./config:/config:ro", "gateway:/data"]
    ports: ["${PUBLIC_IP:-127.0.0.1}:5052:5052"]

  relayer:
    <<: *service
    command: relayer --config /config/relayer.toml --admin-listen :9100

  dashboard:
    <<: *service
    command: dashboard --config /config/dashboard.toml --admin-listen :9100 --listen :7380
    ports: ["127.0.0.1:7380:7380"]

volumes:
  chain:
  node:
  gateway:
