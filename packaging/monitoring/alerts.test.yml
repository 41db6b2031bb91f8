# For `promtool test rules`. Each alert is quiet at first, and then fires for the faulty series
# but not for the sound ones beside it.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="a",job="bierd"}', values: 0x20 }
      - { series: 'up{instance="a",job="node"}', values: 0x20 }
      - { series: 'up{instance="b",job="bierd"}', values: 1x20 }
    alert_rule_test:
      - { alertname: BierdDown, eval_time: 0m }
      - alertname: BierdDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", job: "bierd", severity: "critical" }
            exp_annotations:
              summary: "The router does not answer; see `journalctl -u bierd`"

  - interval: 1m
    input_series:
      - { series: 'bierd_thread_responsive{instance="a",thread="worker0"}', values: 0x20 }
      - { series: 'bierd_thread_responsive{instance="a",thread="control"}', values: 1x20 }
    alert_rule_test:
      - { alertname: BierdThreadStuck, eval_time: 0m }
      - alertname: BierdThreadStuck
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", thread: "worker0", severity: "critical" }
            exp_annotations:
              summary: "Thread worker0 does not answer; restart bierd"

  - interval: 1m
    input_series:
      - { series: 'bierd_start_time_seconds{instance="a"}', values: 0+60x20 }
      - { series: 'bierd_start_time_seconds{instance="b"}', values: 0 60x19 }
    alert_rule_test:
      - { alertname: BierdRestarting, eval_time: 0m }
      - alertname: BierdRestarting
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", severity: "warning" }
            exp_annotations:
              summary: "The router keeps restarting; see `journalctl -u bierd`"

  - interval: 1m
    input_series:
      - { series: 'bierd_last_reload_successful{instance="a"}', values: 0x20 }
      - { series: 'bierd_last_reload_successful{instance="b"}', values: 0 0 1x18 }
    alert_rule_test:
      - { alertname: BierdReloadFailed, eval_time: 0m }
      - alertname: BierdReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", severity: "warning" }
            exp_annotations:
              summary: "The file was refused; run `bierd reload --dry-run`"

  - interval: 1m
    input_series:
      - { series: 'bierd_port_up{instance="a",port="core0"}', values: 0x20 }
      - { series: 'bierd_port_up{instance="a",port="lan"}', values: 1x20 }
    alert_rule_test:
      - { alertname: BierdPortDown, eval_time: 0m }
      - alertname: BierdPortDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "core0", severity: "critical" }
            exp_annotations:
              summary: "Port core0 has no link; check its cable"

  - interval: 1m
    input_series:
      - { series: 'bierd_bfr_ids{instance="a",subdomain="0",state="unreachable"}', values: 2x20 }
      - { series: 'bierd_bfr_ids{instance="a",subdomain="0",state="reachable"}', values: 9x20 }
    alert_rule_test:
      - { alertname: BierdRoutersUnreachable, eval_time: 0m }
      - alertname: BierdRoutersUnreachable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", subdomain: "0", state: "unreachable", severity: "warning" }
            exp_annotations:
              summary: "Sub-domain 0 has BFR-ids without a path; see `bierd show bift`"

  - interval: 1m
    input_series:
      - { series: 'bierd_drops_total{instance="a",port="lan",reason="device_rx_missed"}', values: 0+60x20 }
      - { series: 'bierd_drops_total{instance="a",port="lan",reason="no_receivers"}', values: 0+60x20 }
      - { series: 'bierd_drops_total{instance="a",port="lan",reason="no_buffer"}', values: 5x20 }
    alert_rule_test:
      - { alertname: BierdLosingPackets, eval_time: 0m }
      - alertname: BierdLosingPackets
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "lan", reason: "device_rx_missed", severity: "critical" }
            exp_annotations:
              summary: "Packets are lost as device_rx_missed; see `bierd show counters`"

  - interval: 1m
    input_series:
      - { series: 'bierd_drops_total{instance="a",port="core0",reason="bad_bsl"}', values: 0+60x20 }
      - { series: 'bierd_drops_total{instance="a",port="core0",reason="not_bier"}', values: 0+60x20 }
    alert_rule_test:
      - { alertname: BierdMisconfigured, eval_time: 0m }
      - alertname: BierdMisconfigured
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "core0", reason: "bad_bsl", severity: "warning" }
            exp_annotations:
              summary: "Packets are dropped as bad_bsl; see `bierd show counters`"

  - interval: 1m
    input_series:
      - { series: 'bierd_drops_total{instance="a",reason="flow_limit"}', values: 0 0 0 1x17 }
      - { series: 'bierd_drops_total{instance="a",reason="host_limit"}', values: 0x20 }
    alert_rule_test:
      - { alertname: BierdLimitReached, eval_time: 0m }
      - alertname: BierdLimitReached
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", reason: "flow_limit", severity: "warning" }
            exp_annotations:
              summary: "Joins or stations are refused as flow_limit; raise it in [limits]"

  - interval: 1m
    input_series:
      - { series: 'bierd_table_entries{instance="a",table="flows"}', values: 95x20 }
      - { series: 'bierd_table_limit_entries{instance="a",table="flows"}', values: 100x20 }
      - { series: 'bierd_table_entries{instance="a",table="listeners"}', values: 85x20 }
      - { series: 'bierd_table_limit_entries{instance="a",table="listeners"}', values: 100x20 }
    alert_rule_test:
      - { alertname: BierdTableNearlyFull, eval_time: 0m }
      - alertname: BierdTableNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", table: "flows", severity: "warning" }
            exp_annotations:
              summary: "Table flows is over 90% full; raise it in [limits]"

  - interval: 1m
    input_series:
      - { series: 'bierd_worker_busy_seconds_total{instance="a",worker="0"}', values: 0+58x20 }
      - { series: 'bierd_worker_busy_seconds_total{instance="a",worker="1"}', values: 0+30x20 }
    alert_rule_test:
      - { alertname: BierdWorkerBusy, eval_time: 0m }
      - alertname: BierdWorkerBusy
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", worker: "0", severity: "warning" }
            exp_annotations:
              summary: "Worker 0 is over 90% busy; add one to worker-cores"

  - interval: 1m
    input_series:
      - { series: 'bierd_pool_buffers_in_use{instance="a",pool="0"}', values: 99x20 }
      - { series: 'bierd_pool_buffers{instance="a",pool="0"}', values: 100x20 }
      - { series: 'bierd_pool_buffers_in_use{instance="a",pool="1"}', values: 60x20 }
      - { series: 'bierd_pool_buffers{instance="a",pool="1"}', values: 100x20 }
    alert_rule_test:
      - { alertname: BierdPoolNearlyEmpty, eval_time: 0m }
      - alertname: BierdPoolNearlyEmpty
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", pool: "0", severity: "warning" }
            exp_annotations:
              summary: "Pool 0 is nearly empty; raise buffers in [dpdk]"

  - interval: 1m
    input_series:
      - { series: 'bierd_bgp_peer_state{instance="a",peer="192.0.2.2",state="established"}', values: 0x20 }
      - { series: 'bierd_bgp_peer_state{instance="a",peer="192.0.2.3",state="established"}', values: 1x20 }
      - { series: 'bierd_bgp_peer_state{instance="a",peer="192.0.2.3",state="idle"}', values: 0x20 }
    alert_rule_test:
      - { alertname: BierdBgpPeerDown, eval_time: 0m }
      - alertname: BierdBgpPeerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", peer: "192.0.2.2", state: "established", severity: "critical" }
            exp_annotations:
              summary: "BGP peer 192.0.2.2 is down; see `bierd show bgp`"

  - interval: 1m
    input_series:
      - { series: 'bierd_bgp_sessions_total{instance="a",peer="192.0.2.2"}', values: 0+1x20 }
      - { series: 'bierd_bgp_sessions_total{instance="a",peer="192.0.2.3"}', values: 0 1x19 }
    alert_rule_test:
      - { alertname: BierdBgpPeerFlapping, eval_time: 0m }
      - alertname: BierdBgpPeerFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", peer: "192.0.2.2", severity: "warning" }
            exp_annotations:
              summary: "BGP peer 192.0.2.2 comes and goes; see `bierd show bgp`"

  - interval: 1m
    input_series:
      - { series: 'bierd_bfd_failures_total{instance="a",peer="192.0.2.2"}', values: 0x5 1x30 }
      - { series: 'bierd_bfd_failures_total{instance="a",peer="192.0.2.3"}', values: 4x36 }
    alert_rule_test:
      - { alertname: BierdBfdSessionFailed, eval_time: 30m }
      - alertname: BierdBfdSessionFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", peer: "192.0.2.2", severity: "warning" }
            exp_annotations:
              summary: "The BFD session with 192.0.2.2 has failed; see `bierd show bfd`"

  - interval: 1m
    input_series:
      - { series: 'bierd_segment_role{instance="a",esi="1",bridge="blue",role="df"}', values: 1x20 }
      - { series: 'bierd_segment_role{instance="b",esi="1",bridge="blue",role="df"}', values: 1x20 }
      - { series: 'bierd_segment_role{instance="a",esi="1",bridge="red",role="df"}', values: 1x20 }
      - { series: 'bierd_segment_role{instance="b",esi="1",bridge="red",role="df"}', values: 0x20 }
    alert_rule_test:
      - { alertname: BierdSegmentForwarders, eval_time: 0m }
      - alertname: BierdSegmentForwarders
        eval_time: 10m
        exp_alerts:
          - exp_labels: { esi: "1", bridge: "blue", severity: "critical" }
            exp_annotations:
              summary: "Bridge blue has no DF or several on a segment; see `bierd show segments`"

  - interval: 1m
    input_series:
      - { series: 'bierd_isis_adjacency_up{instance="a",port="core0"}', values: 0x20 }
      - { series: 'bierd_isis_adjacency_up{instance="a",port="core1"}', values: 1x20 }
      - { series: 'bierd_isis_duplicate_bfr_ids{instance="a"}', values: 1x20 }
      - { series: 'bierd_isis_duplicate_bfr_ids{instance="b"}', values: 0x20 }
      - { series: 'bierd_bmld_duplicate_bfr_ids{instance="b",subdomain="0"}', values: 1x20 }
    alert_rule_test:
      - { alertname: BierdIsisAdjacencyDown, eval_time: 1m }
      - alertname: BierdIsisAdjacencyDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "core0", severity: "critical" }
            exp_annotations:
              summary: "Port core0 has no IS-IS neighbour; see `bierd show isis`"
      - { alertname: BierdDuplicateBfrIdInBmld, eval_time: 0m }
      - alertname: BierdDuplicateBfrIdInBmld
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "b", severity: "critical" }
            exp_annotations:
              summary: "Two routers have one BFR-id; `bierd show bmld` names both"
      - { alertname: BierdDuplicateBfrId, eval_time: 0m }
      - alertname: BierdDuplicateBfrId
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", severity: "critical" }
            exp_annotations:
              summary: "Two routers have one BFR-id; `bierd show isis` names both"

  - interval: 15s
    input_series:
      - { series: 'bierd_flow_packets_total{instance="a",group="232.1.1.1"}', values: 0+100x8 800x60 }
      - { series: 'bierd_flow_packets_total{instance="a",group="232.1.1.2"}', values: 0+100x68 }
      - { series: 'bierd_flow_packets_total{instance="a",group="232.1.1.3"}', values: 0x68 }
      - { series: 'bierd_segment_in_service{instance="a",port="lag"}', values: 0x68 }
      - { series: 'bierd_lan_standby_routers{instance="a",port="lan"}', values: 0x68 }
      - { series: 'bierd_lan_forwarder{instance="a",port="lan"}', values: 1x68 }
      - { series: 'bierd_lan_standby_routers{instance="b",port="tv"}', values: 1x68 }
      - { series: 'bierd_lan_forwarder{instance="b",port="tv"}', values: 1x68 }
      - { series: 'bierd_redundant_flows{instance="a",standby="absent"}', values: 2x68 }
      - { series: 'bierd_redundant_flows{instance="b",standby="present"}', values: 2x68 }
      - { series: 'bierd_bmld_foreign_groups{instance="a",subdomain="0"}', values: 1x68 }
    alert_rule_test:
      - { alertname: BierdFlowStopped, eval_time: 1m }
      - alertname: BierdFlowStopped
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", group: "232.1.1.1", severity: "critical" }
            exp_annotations:
              summary: "The flow to 232.1.1.1 has stopped; run `bierd explain 232.1.1.1`"
      - { alertname: BierdSegmentOutOfService, eval_time: 1m }
      - alertname: BierdSegmentOutOfService
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "lag", severity: "critical" }
            exp_annotations:
              summary: "The segment on port lag is out of service; see `bierd show segments`"
      - { alertname: BierdNoStandbyRouter, eval_time: 1m }
      - alertname: BierdNoStandbyRouter
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", port: "lan", severity: "warning" }
            exp_annotations:
              summary: "No other router could take over port lan; see `bierd show forwarders`"
      - { alertname: BierdNoStandbyIngress, eval_time: 1m }
      - alertname: BierdNoStandbyIngress
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", severity: "warning" }
            exp_annotations:
              summary: "Some flows have lost their standby ingress; see `bierd show flows`"
      - { alertname: BierdBmldGroupsDiffer, eval_time: 1m }
      - alertname: BierdBmldGroupsDiffer
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: "a", severity: "warning" }
            exp_annotations:
              summary: "Another router has other BMLD groups; `bierd show bmld` names it"
