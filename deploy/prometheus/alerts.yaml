# These are for whoever maintains the service. Operators get process alarms from the HMI.
groups:
  - name: plcsvc
    rules:
      - alert: PlcUnreachable
        expr: up{job="plcsvc"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} does not answer, so it may not be controlling"

      # A unit with no pod is no target, and so never shows as down.
      - alert: PlcGone
        expr: >-
          max by (unit) (max_over_time(up{job="plcsvc"}[1d]))
          unless max by (unit) (up{job="plcsvc"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} had a pod in the last day, and now has none"

      # Lengthen the range if a scan period is over a minute.
      - alert: PlcNotScanning
        expr: plcsvc_scan_running == 0 or changes(plcsvc_scans_total[2m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} answers, but runs no scans"

      # A serial port or a loopback address is another device on each machine.
      - alert: PlcTwoWriters
        expr: >-
          count by (endpoint, outputs)
          (plcsvc_device_outputs_info{endpoint!~".*://(/|127[.]|localhost|.::1).*"}) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Two instances drive the same outputs of {{ $labels.endpoint }}; stop one"

      - alert: PlcDeviceLost
        expr: plcsvc_device_connected == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} has lost its device {{ $labels.device }}"

      # Mode 6 is Fault. A lost device is one alert, and not one for each of its loops.
      - alert: PlcLoopInFault
        expr: plcsvc_loop_mode == 6 unless on (instance) plcsvc_device_connected == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.loop }} of {{ $labels.unit }} is in Fault; read its Reason"

      - alert: PlcScanRestarted
        expr: increase(plcsvc_scan_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The scan process of {{ $labels.unit }} died or hung; read its log"

      - alert: PlcMissingScans
        expr: >-
          rate(plcsvc_missed_scans_total[5m])
          > 0.01 * (rate(plcsvc_scans_total[5m]) + rate(plcsvc_missed_scans_total[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} misses over 1 % of its scans; look for a slow device or too little CPU"

      - alert: PlcStorageAlarm
        expr: plcsvc_storage_alarm == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} has a storage alarm for its {{ $labels.data }}"

      - alert: PlcReloadFailed
        expr: plcsvc_reload_failed == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} refused its new file, and may not start with it; read PLC.LastReload"

      - alert: PlcNeedsRestart
        expr: plcsvc_outdated_files > 0
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.unit }} has a new certificate, password or law that only a restart takes in"

      - alert: PlcSignalForced
        expr: plcsvc_signal_forced == 1
        for: 8h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.signal }} of {{ $labels.unit }} has been forced for 8 hours"
