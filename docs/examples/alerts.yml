# Prometheus alert rules. Figures of the database are the same on every node, hence max().
groups:
  - name: hookstash
    rules:
      - alert: HookstashDown
        expr: up{job="hookstash"} == 0
        for: 2m
        annotations:
          summary: A node does not answer.
      - alert: HookstashDatabaseAway
        expr: hookstash_database_up == 0 or hookstash_failing_loops > 0
        for: 2m
        annotations:
          summary: A node cannot read its database, or a loop keeps failing. See its log.
      - alert: HookstashFallingBehind
        expr: max by (lane) (hookstash_oldest_due_age_seconds) > 300
        for: 5m
        annotations:
          summary: Due messages have waited for over five minutes.
      - alert: HookstashManyAttemptsFail
        expr: >
          sum(rate(hookstash_attempts_total{outcome=~"retried|failed"}[10m]))
          / sum(rate(hookstash_attempts_total[10m])) > 0.2
        for: 10m
        annotations:
          summary: Over a fifth of attempts fail. The console's overview shows where.
      - alert: HookstashDeadLetters
        expr: max(delta(hookstash_dlq_size[15m])) > 0 or max(delta(hookstash_workflow_dlq_size[15m])) > 0
        annotations:
          summary: Messages or runs have failed for good.
      - alert: HookstashSlowCommits
        expr: histogram_quantile(0.99, sum by (le) (rate(hookstash_commit_seconds_bucket[5m]))) > 0.5
        for: 10m
        annotations:
          summary: The disk or the database is slow, and publishers wait for it.
      - alert: HookstashBacklogNearLimit
        expr: max(hookstash_backlog) > 8000000
        annotations:
          summary: At limits.unfinished, a tenant's publishes are answered 429.
