# Alert rules for Prometheus. docs/metrics.md explains each, and alerts.test.yml tests each.
groups:
  - name: bierd
    rules:
      - alert: BierdDown
        expr: up{job="bierd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The router does not answer; see `journalctl -u bierd`"

      - alert: BierdThreadStuck
        expr: bierd_thread_responsive == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Thread {{ $labels.thread }} does not answer; restart bierd"

      - alert: BierdRestarting
        expr: changes(bierd_start_time_seconds[30m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "The router keeps restarting; see `journalctl -u bierd`"

      - alert: BierdReloadFailed
        expr: bierd_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The file was refused; run `bierd reload --dry-run`"

      - alert: BierdPortDown
        expr: bierd_port_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} has no link; check its cable"

      - alert: BierdRoutersUnreachable
        expr: bierd_bfr_ids{state="unreachable"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Sub-domain {{ $labels.subdomain }} has BFR-ids without a path; see `bierd show bift`"

      - alert: BierdIsisAdjacencyDown
        expr: bierd_isis_adjacency_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} has no IS-IS neighbour; see `bierd show isis`"

      - alert: BierdDuplicateBfrId
        expr: bierd_isis_duplicate_bfr_ids > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Two routers have one BFR-id; `bierd show isis` names both"

      - alert: BierdDuplicateBfrIdInBmld
        expr: max by (instance) (bierd_bmld_duplicate_bfr_ids) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Two routers have one BFR-id; `bierd show bmld` names both"

      - alert: BierdLosingPackets
        expr: >-
          sum by (instance, port, reason)
          (rate(bierd_drops_total{reason=~"device_.*|.*_full|(copy_)?no_buffer|control_rate"}[2m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Packets are lost as {{ $labels.reason }}; see `bierd show counters`"

      - alert: BierdMisconfigured
        expr: |
          sum by (instance, port, reason) (
            rate(bierd_drops_total{reason=~"unknown_(bift_id|proto|vni)|bad_(bsl|nibble|version)"}[2m])
            or rate(bierd_drops_total{reason=~"frame_too_long|(copy_)?too_big|(bier|copy)_ttl_expired"}[2m])
            or rate(bierd_drops_total{reason=~"duplicate_(mac|address)|bmld_unknown_sender|isis_(unauthentic|too_long)"}[2m])
          ) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Packets are dropped as {{ $labels.reason }}; see `bierd show counters`"

      - alert: BierdLimitReached
        expr: sum by (instance, reason) (increase(bierd_drops_total{reason=~".*_limit"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Joins or stations are refused as {{ $labels.reason }}; raise it in [limits]"

      - alert: BierdTableNearlyFull
        expr: bierd_table_entries / bierd_table_limit_entries > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Table {{ $labels.table }} is over 90% full; raise it in [limits]"

      - alert: BierdWorkerBusy
        expr: rate(bierd_worker_busy_seconds_total[2m]) > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Worker {{ $labels.worker }} is over 90% busy; add one to worker-cores"

      - alert: BierdPoolNearlyEmpty
        expr: bierd_pool_buffers_in_use / bierd_pool_buffers > 0.95
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Pool {{ $labels.pool }} is nearly empty; raise buffers in [dpdk]"

      - alert: BierdBfdSessionFailed
        expr: increase(bierd_bfd_failures_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The BFD session with {{ $labels.peer }} has failed; see `bierd show bfd`"

      - alert: BierdBgpPeerDown
        expr: bierd_bgp_peer_state{state="established"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "BGP peer {{ $labels.peer }} is down; see `bierd show bgp`"

      - alert: BierdBgpPeerFlapping
        expr: increase(bierd_bgp_sessions_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "BGP peer {{ $labels.peer }} comes and goes; see `bierd show bgp`"

      - alert: BierdSegmentForwarders
        expr: sum by (esi, bridge) (bierd_segment_role{role="df"}) != 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Bridge {{ $labels.bridge }} has no DF or several on a segment; see `bierd show segments`"

      - alert: BierdFlowStopped
        expr: rate(bierd_flow_packets_total[1m]) == 0 and increase(bierd_flow_packets_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The flow to {{ $labels.group }} has stopped; run `bierd explain {{ $labels.group }}`"

      - alert: BierdSegmentOutOfService
        expr: bierd_segment_in_service == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The segment on port {{ $labels.port }} is out of service; see `bierd show segments`"

      - alert: BierdNoStandbyRouter
        expr: bierd_lan_standby_routers == 0 and bierd_lan_forwarder == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "No other router could take over port {{ $labels.port }}; see `bierd show forwarders`"

      - alert: BierdNoStandbyIngress
        expr: sum by (instance) (bierd_redundant_flows{standby="absent"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Some flows have lost their standby ingress; see `bierd show flows`"

      - alert: BierdBmldGroupsDiffer
        expr: max by (instance) (bierd_bmld_foreign_groups) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Another router has other BMLD groups; `bierd show bmld` names it"
