# Prometheus alert rules for Shardbook. They expect a scrape job named shardbook. Tune the numbers to your load.
groups:
  - name: shardbook
    rules:
      - alert: ShardbookUnreachable
        expr: up{job="shardbook"} == 0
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
