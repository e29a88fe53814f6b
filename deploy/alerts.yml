# Prometheus alert rules for Shardbook. They expect the scrape job of prometheus.yml. Tune the numbers to your load.
groups:
  - name: shardbook
    rules:
      - alert: ShardbookUnreachable
        # In a cluster, only the leader answers.
        expr: max by (engine) (up{job="shardbook"}) == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The engine does not answer its metrics scrape.
      - alert: ShardbookShardDown
        expr: shardbook_shard_up == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "Shard {{ $labels.shard }} is starting or rebuilding, and its symbols wait."
      - alert: ShardbookProcessRestarted
        expr: increase(shardbook_process_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} was restarted. The log says why."
      - alert: ShardbookJournalBehind
        expr: shardbook_journal_lag_frames > 2000
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The disk does not keep up with the orders.
      - alert: ShardbookSlowDisk
        expr: histogram_quantile(0.99, rate(shardbook_stage_seconds_bucket{stage="fsync"}[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One frame in a hundred waits over 50 ms for the journal.
      - alert: ShardbookSlowReplies
        expr: histogram_quantile(0.99, rate(shardbook_stage_seconds_bucket{stage="gateway"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One frame in a hundred waits over 100 ms for its reply.
      - alert: ShardbookSnapshotsFailing
        expr: shardbook_journal_snapshot_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Snapshots fail, so a restart takes ever longer. Check the disk's free space.
      - alert: ShardbookHistoryBehind
        expr: shardbook_history_lag_seconds > 60 or shardbook_history_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Fills, order history and candles are out of date. See `shardbook status`.
      - alert: ShardbookShardSaturated
        expr: shardbook_shard_busy_ratio > 0.85
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} is near its limit. Rebalance, or add a shard."
      - alert: ShardbookUnbalanced
        expr: shardbook_imbalance_ratio > 1.5 and on (instance) max by (instance) (shardbook_shard_busy_ratio) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One shard has far more than its share. See `shardbook rebalance --dry-run`.
      - alert: ShardbookMoveStuck
        expr: shardbook_moving == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: A move has not finished, and its symbols wait.
      - alert: ShardbookBooksOutOfService
        expr: shardbook_books_out_of_service > 0
        labels: {severity: page}
        annotations:
          summary: A command crashed its book, which refuses all others. See `shardbook repair`.
      - alert: ShardbookClockStepped
        expr: shardbook_clock_step_seconds != 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The system clock and the engine's time disagree. See `shardbook clock`.
      - alert: ShardbookQueueStuck
        expr: shardbook_shard_stuck_seconds > 10
        for: 15s
        labels: {severity: page}
        annotations:
          summary: "Shard {{ $labels.shard }} has work waiting, and finishes none of it."
      - alert: ShardbookDiskFilling
        expr: shardbook_disk_free_bytes / shardbook_disk_size_bytes < 0.15
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The data folder of {{ or $labels.node $labels.instance }} has under 15% of its disk free."
      - alert: ShardbookDiskNearlyFull
        expr: shardbook_disk_free_bytes < 1e9
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The data folder of {{ or $labels.node $labels.instance }} has under 1 GB free."
  - name: shardbook-cluster
    rules:
      - alert: ShardbookClusterError
        expr: shardbook_cluster_error == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The leader cannot write to NATS, so orders wait. `shardbook status` says why.
      - alert: ShardbookNodeOut
        expr: shardbook_node_up == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Node {{ $labels.node }} has been put out. `shardbook status` says why."
      - alert: ShardbookNoStandby
        expr: shardbook_cluster_nodes < 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The leader is the only node that serves.
      - alert: ShardbookNodesFlapping
        expr: changes(shardbook_cluster_term[15m]) > 6
        labels: {severity: warning}
        annotations:
          summary: Nodes keep leaving and joining. The leader's log names them.
      - alert: ShardbookNodeClockApart
        expr: abs(shardbook_node_clock_gap_seconds) > 2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The clock of node {{ $labels.node }} is not the leader's, so a failover would move the engine's time."
      - alert: ShardbookArchiveFailing
        expr: shardbook_cluster_archive_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The journal cannot be archived, so it grows in NATS. `shardbook status` says why.
      - alert: ShardbookNatsDown
        expr: shardbook_nats_up == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The NATS server at {{ $labels.monitor }} is down, or has switched JetStream off."
      - alert: ShardbookNatsFilling
        expr: shardbook_nats_stored_bytes / shardbook_nats_limit_bytes > 0.8
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The NATS server at {{ $labels.monitor }} is near its storage limit, at which orders wait."
      - alert: ShardbookNatsDamaged
        expr: shardbook_nats_damaged == 1
        labels: {severity: page}
        annotations:
          summary: "NATS server {{ $labels.server }} has a damaged copy. Empty its store; do not restore a backup."
