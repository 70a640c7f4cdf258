# promtool test rules alerts.test.yml
#
# In each case gateway a has the fault, and the others come close to it.

rule_files: [rules.yml, alerts.yml]

tests:
  - name: a daemon that stays away, one that restarts, and another job's target
    interval: 1m
    input_series:
      - { series: 'up{instance="a", job="rollcall"}', values: 1x4 0x9 1x5 }
      - { series: 'up{instance="b", job="rollcall"}', values: 1x5 0 0 1x9 }
      - { series: 'up{instance="c", job="node"}', values: 0x20 }
    alert_rule_test:
      - { alertname: RollcallUnreachable, eval_time: 6m, exp_alerts: [] }
      - alertname: RollcallUnreachable
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, job: rollcall, severity: critical }
            exp_annotations:
              summary: a does not answer
              description: Check that the service runs, and that Prometheus can reach its [http] listen address.
      - { alertname: RollcallUnreachable, eval_time: 15m, exp_alerts: [] }

  - name: a radio that stays down, and one that is reopened
    interval: 1m
    input_series:
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x4 0x9 1x5 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x5 0 0 1x9 }
    alert_rule_test:
      - { alertname: RollcallRadioDown, eval_time: 6m, exp_alerts: [] }
      - alertname: RollcallRadioDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: The radio of a gives no samples
              description: The daemon keeps trying to open it, and its log says what fails.
      - { alertname: RollcallRadioDown, eval_time: 15m, exp_alerts: [] }

  - name: steady shedding in two stages, a trickle, and one bad minute
    interval: 1m
    input_series:
      - { series: 'rollcall_samples_total{instance="a"}', values: 0+1000000x30 }
      - { series: 'rollcall_samples_total{instance="b"}', values: 0+1000000x30 }
      - { series: 'rollcall_samples_total{instance="c"}', values: 0+1000000x30 }
      - { series: 'rollcall_stage_shed_samples_total{instance="a", stage="rst-map"}', values: 0+8000x30 }
      - { series: 'rollcall_stage_shed_samples_total{instance="a", stage="sync"}', values: 0+8000x30 }
      - { series: 'rollcall_stage_shed_samples_total{instance="b", stage="rst-map"}', values: 0+8000x30 }
      - { series: 'rollcall_stage_shed_samples_total{instance="c", stage="rst-map"}', values: 0x10 900000x19 }
    alert_rule_test:
      - { alertname: RollcallShedding, eval_time: 9m, exp_alerts: [] }
      - alertname: RollcallShedding
        eval_time: 14m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: a sheds 1.6% of its samples
              description: The computer cannot keep up. `rollcall bench` says what to change.

  - name: a listener that clips, a sender that clips as much, and a listener's rare peak
    interval: 1m
    input_series:
      - { series: 'rollcall_samples_total{instance="a"}', values: 0+1000000x30 }
      - { series: 'rollcall_samples_total{instance="b"}', values: 0+1000000x30 }
      - { series: 'rollcall_samples_total{instance="c"}', values: 0+1000000x30 }
      - { series: 'rollcall_radio_clipped_samples_total{instance="a"}', values: 0+5000x30 }
      - { series: 'rollcall_node_info{instance="a", sends="false"}', values: 1x30 }
      - { series: 'rollcall_radio_clipped_samples_total{instance="b"}', values: 0+5000x30 }
      - { series: 'rollcall_node_info{instance="b", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_clipped_samples_total{instance="c"}', values: 0+50x30 }
      - { series: 'rollcall_node_info{instance="c", sends="false"}', values: 1x30 }
    alert_rule_test:
      - { alertname: RollcallClipping, eval_time: 9m, exp_alerts: [] }
      - alertname: RollcallClipping
        eval_time: 14m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: a clips 0.5% of its samples
              description: Lower gain_db under [radio], or set agc = true.

  - name: a lasting diagnosis, and an empty band
    interval: 1m
    input_series:
      - { series: 'rollcall_diagnosis{instance="a", cause="off_frequency"}', values: 1x10 }
      - { series: 'rollcall_diagnosis{instance="a", cause="wrong_rate"}', values: 0x10 }
      - { series: 'rollcall_diagnosis{instance="b", cause="no_signal"}', values: 1x10 }
    alert_rule_test:
      - { alertname: RollcallCannotHear, eval_time: 4m, exp_alerts: [] }
      - alertname: RollcallCannotHear
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, cause: off_frequency, severity: warning }
            exp_annotations:
              summary: "a cannot hear well: off_frequency"
              description: "`rollcall status` says what was found, and what to change."

  - name: a sender that clips far more than its own bursts explain
    interval: 1m
    input_series:
      - { series: 'rollcall_samples_total{instance="a"}', values: 0+1000000x30 }
      - { series: 'rollcall_radio_clipped_samples_total{instance="a"}', values: 0+50000x30 }
      - { series: 'rollcall_node_info{instance="a", sends="true"}', values: 1x30 }
    alert_rule_test:
      - alertname: RollcallClipping
        eval_time: 14m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: a clips 5% of its samples
              description: Lower gain_db under [radio], or set agc = true.

  - name: a duplicate id, and an old one that a restart forgets
    interval: 1m
    input_series:
      - { series: 'rollcall_duplicate_id_total{instance="a"}', values: 0x4 1x25 }
      - { series: 'rollcall_duplicate_id_total{instance="b"}', values: 3x2 0x27 }
    alert_rule_test:
      - { alertname: RollcallDuplicateId, eval_time: 4m, exp_alerts: [] }
      - alertname: RollcallDuplicateId
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: Another node sends with the id of a
              description: Give one of the two another id under [node].
      - { alertname: RollcallDuplicateId, eval_time: 21m, exp_alerts: [] }

  - name: all neighbors lost, one left, never any, and a radio that is down
    interval: 1m
    input_series:
      - { series: 'rollcall_neighbors{instance="a"}', values: 3x4 0x14 2x5 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_neighbors{instance="b"}', values: 3x4 1x25 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_neighbors{instance="c"}', values: 0x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 1x30 }
      - { series: 'rollcall_neighbors{instance="d"}', values: 3x4 0x25 }
      - { series: 'rollcall_radio_up{instance="d"}', values: 1x4 0x25 }
    alert_rule_test:
      - { alertname: RollcallAllNeighborsLost, eval_time: 9m, exp_alerts: [] }
      - alertname: RollcallAllNeighborsLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: a has lost all its neighbors
              description: Its radio gives samples. Check the antenna, the frequency and the noise floor.
      - { alertname: RollcallAllNeighborsLost, eval_time: 20m, exp_alerts: [] }

  - name: a one-way link that heals, a two-way link, a listener, and a neighbor that is not monitored
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="c", node_id="3", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="c"}', values: 1x30 }
      - { series: 'rollcall_node_info{instance="d", node_id="4", sends="false"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="d"}', values: 1x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="1"}', values: _x20 20x10 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="b", node="3"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="2"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="c", node="9"}', values: 20x30 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="d", node="1"}', values: 20x30 }
    alert_rule_test:
      - { alertname: RollcallOneWayLink, eval_time: 9m, exp_alerts: [] }
      - alertname: RollcallOneWayLink
        eval_time: 12m
        exp_alerts:
          - exp_labels: { instance: a, link: 2 to 1, sender: "2", receiver: "1", kind: one-way, severity: warning }
            exp_annotations:
              summary: Node 1 hears node 2, but is not heard by it
              description: Check the transmitter of 1, and the noise at 2.
      - { alertname: RollcallOneWayLink, eval_time: 22m, exp_alerts: [] }

  - name: planned sleep raises nothing
    interval: 1m
    input_series:
      - { series: 'rollcall_node_info{instance="a", node_id="1", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="a"}', values: 1x30 }
      - { series: 'rollcall_phase{instance="a", phase="sleeping"}', values: 0x1 1x28 }
      - { series: 'rollcall_neighbors{instance="a"}', values: 1x30 }
      - { series: 'rollcall_samples_total{instance="a"}', values: 0 1000000x29 }
      - { series: 'rollcall_stage_shed_samples_total{instance="a", stage="rst-map"}', values: 0 90000x29 }
      - { series: 'rollcall_radio_clipped_samples_total{instance="a"}', values: 0 90000x29 }
      - { series: 'rollcall_neighbor_snr_decibels{instance="a", node="2"}', values: 20x30 }
      - { series: 'rollcall_node_info{instance="b", node_id="2", sends="true"}', values: 1x30 }
      - { series: 'rollcall_radio_up{instance="b"}', values: 1x30 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 13m, exp_samples: [] }
      - { expr: ALERTS, eval_time: 30m, exp_samples: [] }
