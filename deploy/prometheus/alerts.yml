# Alerts. They need rules.yml. After a change, run: promtool test rules *.test.yml

groups:
  - name: rollcall.alerts
    rules:
      - alert: RollcallUnreachable
        expr: up{job="rollcall"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Check that the service runs, and that Prometheus can reach its [http] listen address.

      # The gauge stays at 1 through a planned sleep.
      - alert: RollcallRadioDown
        expr: rollcall_radio_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The radio of {{ $labels.instance }} gives no samples"
          description: The daemon keeps trying to open it, and its log says what fails.

      - alert: RollcallShedding
        expr: instance:rollcall_shed_samples:ratio_rate5m > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sheds {{ $value | humanizePercentage }} of its samples"
          description: The computer cannot keep up. `rollcall bench` says what to change.

      # An empty band may be as planned, and clipping has an alert of its own.
      - alert: RollcallCannotHear
        expr: rollcall_diagnosis{cause!~"no_signal|clipping"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot hear well: {{ $labels.cause }}"
          description: "`rollcall status` says what was found, and what to change."

      # A radio that sends may clip on its own bursts at any gain, so it is allowed more.
      - alert: RollcallClipping
        expr: |
          instance:rollcall_clipped_samples:ratio_rate5m > 0.01
          or (
            instance:rollcall_clipped_samples:ratio_rate5m > 0.0001
            and on (job, instance) rollcall_node_info{sends="false"}
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} clips {{ $value | humanizePercentage }} of its samples"
          description: Lower gain_db under [radio], or set agc = true.

      - alert: RollcallDuplicateId
        expr: increase(rollcall_duplicate_id_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Another node sends with the id of {{ $labels.instance }}"
          description: Give one of the two another id under [node].

      - alert: RollcallAllNeighborsLost
        expr: |
          rollcall_neighbors == 0
          and max_over_time(rollcall_neighbors[1d]) > 0
          and rollcall_radio_up == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has lost all its neighbors"
          description: Its radio gives samples. Check the antenna, the frequency and the noise floor.

      - alert: RollcallOneWayLink
        expr: link:rollcall_snr_decibels:by_kind{kind="one-way"}
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Node {{ $labels.receiver }} hears node {{ $labels.sender }}, but is not heard by it"
          description: "Check the transmitter of {{ $labels.receiver }}, and the noise at {{ $labels.sender }}."
