rule_files: [../../../networks/deploy/alerts.yml]
evaluation_interval: 15s
tests:
  - name: each rule fires for the broken one of a pair alone
    interval: 15s
    input_series:
      - { series: 'up{job="missive",instance="good"}', values: 1x200 }
      - { series: 'up{job="missive",instance="bad"}', values: 0x200 }
      - { series: 'missive_ready{instance="good"}', values: 1x200 }
      - { series: 'missive_ready{instance="bad"}', values: 0x200 }
      - { series: 'cometbft_consensus_height{instance="good"}', values: 1+30x200 }
      - { series: 'cometbft_consensus_height{instance="bad"}', values: 7x200 }
      - { series: 'cometbft_consensus_missing_validators{instance="good"}', values: 0x195 1 0x4 }
      - { series: 'cometbft_consensus_missing_validators{instance="bad"}', values: 1x200 }
      - { series: 'cometbft_p2p_peers{instance="good"}', values: 0x200 }
      - { series: 'cometbft_consensus_validators{instance="good"}', values: 1x200 }
      - { series: 'cometbft_p2p_peers{instance="bad"}', values: 0x200 }
      - { series: 'cometbft_consensus_validators{instance="bad"}', values: 4x200 }
      - { series: 'missive_relayer_stalled_seconds{instance="good"}', values: 2x200 }
      - { series: 'missive_relayer_stalled_seconds{instance="bad"}', values: 0+15x200 }
      - { series: 'missive_relayer_client_expiry_seconds{instance="good"}', values: 1000000x200 }
      - { series: 'missive_relayer_client_expiry_seconds{instance="bad"}', values: 3600x200 }
      - { series: 'missive_relayer_client_active{instance="good"}', values: 1x200 }
      - { series: 'missive_relayer_client_active{instance="bad"}', values: 0x200 }
      - { series: 'missive_relayer_trust_margin_seconds{instance="good"}', values: 600000x200 }
      - { series: 'missive_relayer_trust_margin_seconds{instance="bad"}', values: 0x200 }
      - { series: 'missive_relayer_balance{instance="good"}', values: 1000000-1x200 }
      - { series: 'missive_relayer_balance{instance="bad"}', values: 1000000-1000x200 }
      - { series: 'missive_node_cursor{instance="good",originator="100"}', values: 0+100x200 }
      - { series: 'missive_node_cursor{instance="bad",originator="100"}', values: 5x200 }
      - { series: 'missive_node_peer_reachable{instance="good"}', values: 1x200 }
      - { series: 'missive_node_peer_reachable{instance="bad"}', values: 0x200 }
      - { series: 'missive_gateway_publish_seconds_count{instance="good",code="OK"}', values: 0+100x200 }
      - { series: 'missive_gateway_publish_seconds_count{instance="good",code="Unavailable"}', values: 0+1x200 }
      - { series: 'missive_gateway_publish_seconds_count{instance="bad",code="Unavailable"}', values: 0+1x200 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 49m
        exp_samples: [{ labels: '{instance="bad"}', value: 13 }]
