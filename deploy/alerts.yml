groups:
  - name: pairscope
    rules:
      - alert: PairscopeUnreachable
        expr: up{job="pairscope"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The server at {{ $labels.instance }} does not answer."
      - alert: PairscopeStale
        expr: pairscope_stale == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Data have stopped at {{ $labels.instance }}; /healthz says why."
      - alert: PairscopeStoreFull
        expr: pairscope_held_frames > 0 and ignoring(code) pairscope_warning{code="store_full"}
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} frames wait in memory. Free some disk space, and do not stop pairscope."
      - alert: PairscopeStoreLocked
        expr: pairscope_held_frames > 0 and ignoring(code) pairscope_warning{code="store_locked"}
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} frames wait in memory. Another program locks the store: close any database browser."
      - alert: PairscopeStoreUnwritable
        expr: pairscope_held_frames > 0 and ignoring(code) pairscope_warning{code="store_unwritable"}
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} frames wait in memory. Make the store and its folder writable."
      - alert: PairscopeLosingTime
        expr: rate(pairscope_lost_seconds_total[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the time is lost to overflows or a missing sync."
      - alert: PairscopeWarning
        # Whatever spoils a number, and any trouble in the lab. The rules above cover frames that wait.
        expr: >-
          (pairscope_warning_level{level="spoils"} or pairscope_warning_level{level="limits", concern=~"light|tagger|store"})
          unless (pairscope_warning_level{concern="store"} and on(instance) pairscope_held_frames > 0)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The warning {{ $labels.code }} has lasted five minutes; the dashboard says what to do."
      - alert: PairscopeHeraldingFell
        expr: >-
          pairscope_estimate{metric=~"eta_H_.", window="60s"}
          < ignoring(window) 0.9 * pairscope_estimate{metric=~"eta_H_.", window="run"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.metric }} is 10 % below its mean over the run. Check the coupling."
