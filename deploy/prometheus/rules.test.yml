# promtool test rules rules.test.yml

rule_files: [rules.yml]

tests:
  - name: a link turns one-way when one end loses the other, and goes with the last entry
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="c", node_id="3", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 30x9 stale }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="1"}', values: 20x4 stale }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="9"}', values: 15x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 4m
        exp_samples:
          - { labels: '{link="2 to 1", kind="two-way"}', value: 30 }
          - { labels: '{link="1 to 2", kind="two-way"}', value: 20 }
          - { labels: '{link="9 to 3", kind="unknown"}', value: 15 }
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 5m
        exp_samples:
          - { labels: '{link="2 to 1", kind="one-way"}', value: 30 }
          - { labels: '{link="9 to 3", kind="unknown"}', value: 15 }
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 10m
        exp_samples:
          - { labels: '{link="9 to 3", kind="unknown"}', value: 15 }

  - name: nobody is expected to hear a gateway that only listens, with an id or without
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="false"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="c", sends="false"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="1"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="1"}', values: 20x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 1m
        exp_samples:
          - { labels: '{link="1 to 2", kind="unknown"}', value: 20 }
          - { labels: '{link="1 to c", kind="unknown"}', value: 20 }

  - name: a gateway that sleeps or has no radio says nothing about a link, at either end
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="c", node_id="3", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 0x4 1x4 }
      - { series: 'rollcall_phase{instance="b", phase="sleeping"}', values: 1x4 0x4 }
      - { series: 'rollcall_node_info{instance="d", node_id="4", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="d"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="3"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="4"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="4"}', values: 20x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 4m
        exp_samples:
          - { labels: '{link="2 to 1", kind="unknown"}', value: 20 }
          - { labels: '{link="3 to 1", kind="unknown"}', value: 20 }
          - { labels: '{link="4 to 2", kind="unknown"}', value: 20 }
          - { labels: '{link="4 to 3", kind="unknown"}', value: 20 }
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 5m
        exp_samples:
          - { labels: '{link="2 to 1", kind="one-way"}', value: 20 }
          - { labels: '{link="3 to 1", kind="one-way"}', value: 20 }
          - { labels: '{link="4 to 2", kind="one-way"}', value: 20 }
          - { labels: '{link="4 to 3", kind="one-way"}', value: 20 }

  - name: the same ids in another network are other nodes
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", network="x", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a", network="x"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", network="y", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b", network="y"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", network="x", node="2"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", network="y", node="1"}', values: 20x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 1m
        exp_samples:
          - { labels: '{link="2 to 1", kind="unknown"}', value: 20 }
          - { labels: '{link="1 to 2", kind="unknown"}', value: 20 }

  - name: two gateways with one id break no rule
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="c", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="1"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="1"}', values: 25x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 1m
        exp_samples:
          - { labels: '{link="2 to 1", kind="two-way"}', value: 20 }
          - { labels: '{link="1 to 2", kind="two-way"}', value: 25 }

  - name: an id that changed while Prometheus was down is replaced at once
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x2 }
      - { series: 'instance:rollcall_node_info:named{instance="a", name="7"}', values: 1x2 }
      - { series: 'rollcall_node_info{instance="a", node_id="4", sends="true"}', values: _x3 1x5 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 20x30 }
    promql_expr_test:
      - expr: max by (link, kind) (link:rollcall_snr_decibels:by_kind)
        eval_time: 4m
        exp_samples:
          - { labels: '{link="2 to 4", kind="unknown"}', value: 20 }
