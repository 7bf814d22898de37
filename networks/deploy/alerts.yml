# Prometheus alert rules. They expect a job whose name starts with "missive" for each
# service's admin_listen, and for each chain node's instrumentation.prometheus_listen_addr.
groups:
  - name: missive
    rules:
      - alert: MissiveDown
        expr: up{job=~"missive.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          action: Start it, or see its log.
      - alert: MissiveNotReady
        expr: missive_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.service }} at {{ $labels.instance }} cannot do its job"
          action: Its /readyz names the cause, and so does `missived doctor` on its file.

      - alert: ChainStalled
        expr: cometbft_consensus_height == cometbft_consensus_height offset 30s
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.chain_id }} makes no block at {{ $labels.instance }}"
          action: See the node's peers and its log. A chain needs over two thirds of its validators.
      - alert: ValidatorsMissing
        expr: min_over_time(cometbft_consensus_missing_validators[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} validators of {{ $labels.chain_id }} do not sign"
          action: "`missived query slashing signing-infos` shows which. Tell their operators."
      - alert: ChainNodeAlone
        expr: cometbft_p2p_peers == 0 and on (instance) cometbft_consensus_validators > 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The node of {{ $labels.chain_id }} at {{ $labels.instance }} has no peer"
          action: Run `missived doctor` on its home.

      - alert: QueueStalled
        expr: missive_relayer_stalled_seconds > 30
        labels: { severity: critical }
        annotations:
          summary: "Packets from {{ $labels.from }} to {{ $labels.to }} do not move"
          action: The relayer's log has the reason.
      - alert: ClientExpiresSoon
        expr: missive_relayer_client_expiry_seconds < 86400
        labels: { severity: warning }
        annotations:
          summary: "The client of {{ $labels.from }} on {{ $labels.to }} expires within a day"
          action: The relayer should have renewed it. See its log and its funds.
      - alert: ClientNotActive
        expr: missive_relayer_client_active == 0
        labels: { severity: critical }
        annotations:
          summary: "The client of {{ $labels.from }} on {{ $labels.to }} is frozen or expired"
          action: A frozen one has seen a fork. Choose the branch, and replace the client.
      - alert: ClientTrustsTooLong
        expr: missive_relayer_trust_margin_seconds <= 0
        labels: { severity: critical }
        annotations:
          summary: "The client of {{ $labels.from }} on {{ $labels.to }} trusts a header beyond the unbonding period"
          action: Replace it with one that has a shorter trusting period.
      - alert: RelayerRunsDry
        expr: predict_linear(missive_relayer_balance[6h], 3 * 86400) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The relayer's {{ $labels.denom }} on {{ $labels.chain }} last under three days"
          action: Send tokens to its account.

      - alert: NodeFarBehind
        expr: sum by (instance) (max by (originator) (missive_node_cursor) - on (originator) group_right missive_node_cursor) > 1000
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The broadcast node at {{ $labels.instance }} lacks {{ $value }} envelopes"
          action: See its links to its peers, and its disk.
      - alert: NodePeerUnreachable
        expr: missive_node_peer_reachable == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach broadcast node {{ $labels.node }}"
          action: Tell that node's operator. Chat stops once half the nodes are away.
      - alert: GatewayFailsPublishes
        expr: >-
          sum by (instance) (rate(missive_gateway_publish_seconds_count{code=~"Unavailable|DeadlineExceeded|FailedPrecondition|Internal"}[5m]))
          > sum by (instance) (rate(missive_gateway_publish_seconds_count[5m])) / 20
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The gateway at {{ $labels.instance }} fails over a twentieth of its publishes"
          action: Run `missived doctor` on its file.
