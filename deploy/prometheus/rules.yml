# Recording rules. Each may use those above it, so they stay in one group and in this order.

groups:
  - name: rollcall.rules
    rules:
      - record: instance:rollcall_shed_samples:ratio_rate5m
        expr: |
          sum without (stage) (rate(rollcall_stage_shed_samples_total[5m]))
          / (rate(rollcall_samples_total[5m]) > 0)

      - record: instance:rollcall_clipped_samples:ratio_rate5m
        expr: |
          rate(rollcall_radio_clipped_samples_total[5m])
          / (rate(rollcall_samples_total[5m]) > 0)

      # `name` is a gateway's id or, if it has none, its address. An old id lingers if it changed
      # while Prometheus was down, so here and below only the newest series counts.
      - record: instance:rollcall_node_info:named
        expr: |
          label_replace(
            label_join(
              topk by (job, instance) (1, timestamp(rollcall_node_info)) > bool 0,
              "name", "", "instance"
            ),
            "name", "$1", "node_id", "(.+)"
          )

      # The gateways that can be expected both to hear and to be heard right now.
      - record: instance:rollcall_node_info:on_air
        expr: |
          instance:rollcall_node_info:named{sends="true"}
          and on (job, instance) rollcall_radio_up == 1
          unless on (job, instance) rollcall_phase{phase="sleeping"} == 1

      # One series for each entry of each table: `receiver` hears `sender`.
      - record: link:rollcall_snr_decibels:heard
        expr: |
          label_join(
            max without (node, name) (
              label_join(
                label_join(rollcall_neighbor_snr_decibels, "sender", "", "node")
                * on (job, instance) group_left (name)
                (topk by (job, instance) (1, timestamp(instance:rollcall_node_info:named)) > bool 0),
                "receiver", "", "name"
              )
            ),
            "link", " to ", "sender", "receiver"
          )

      - record: link:rollcall_snr_decibels:by_kind
        labels:
          kind: two-way
        expr: |
          link:rollcall_snr_decibels:heard
          and on (network, link)
          label_join(link:rollcall_snr_decibels:heard, "link", " to ", "receiver", "sender")

      # That the sender does not hear the receiver means something only if it could.
      - record: link:rollcall_snr_decibels:by_kind
        labels:
          kind: one-way
        expr: |
          link:rollcall_snr_decibels:heard
          and on (job, instance) instance:rollcall_node_info:on_air
          and on (network, sender) label_join(instance:rollcall_node_info:on_air, "sender", "", "name")
          unless on (job, instance, link) link:rollcall_snr_decibels:by_kind{kind="two-way"}

      - record: link:rollcall_snr_decibels:by_kind
        labels:
          kind: unknown
        expr: |
          link:rollcall_snr_decibels:heard
          unless on (job, instance, link) link:rollcall_snr_decibels:by_kind{kind!="unknown"}
