# promtool test rules alerts.test.yaml
# In each test, `good` is a unit that comes close to the alert, and must not raise it.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a unit that does not answer
    interval: 1m
    input_series:
      - { series: 'up{job="plcsvc", unit="bad"}', values: 1 0x9 }
      - { series: 'up{job="plcsvc", unit="good"}', values: 1 1 1 0 1x6 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcUnreachable", job="plcsvc", unit="bad"}', value: 1 }]

  - name: a unit with no pod
    interval: 1m
    input_series:
      - { series: 'up{job="plcsvc", unit="bad"}', values: 1 1 stale }
      - { series: 'up{job="plcsvc", unit="good"}', values: 1 1 1 1 stale 1x5 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="PlcGone", unit="bad"}', value: 1 }]

  - name: a scan that stands still
    interval: 1m
    input_series:
      - { series: 'plcsvc_scans_total{instance="bad"}', values: 0 600 600x8 }
      - { series: 'plcsvc_scans_total{instance="good"}', values: 0 600 1200 5 605 1205 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: [{ labels: '{alertname="PlcNotScanning", instance="bad"}', value: 1 }]

  - name: a scan process that stays down
    interval: 1m
    input_series:
      - { series: 'plcsvc_scan_running{instance="bad"}', values: 1 0x9 }
      - { series: 'plcsvc_scan_running{instance="good"}', values: 1 1 1 0 1 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcNotScanning", instance="bad"}', value: 1 }]

  - name: two writers
    interval: 1m
    input_series:
      - { series: 'plcsvc_device_outputs_info{instance="bad", endpoint="opc.tcp://192.0.2.4:4840", outputs="a"}', values: 1x9 }
      - { series: 'plcsvc_device_outputs_info{instance="renamed", endpoint="opc.tcp://192.0.2.4:4840", outputs="a"}', values: 1x9 }
      - { series: 'plcsvc_device_outputs_info{instance="good", endpoint="opc.tcp://192.0.2.4:4840", outputs="b"}', values: 1x9 }
      - { series: 'plcsvc_device_outputs_info{instance="good", endpoint="modbus+rtu:///dev/ttyS0", outputs="c"}', values: 1x9 }
      - { series: 'plcsvc_device_outputs_info{instance="other", endpoint="modbus+rtu:///dev/ttyS0", outputs="c"}', values: 1x9 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcTwoWriters", endpoint="opc.tcp://192.0.2.4:4840", outputs="a"}', value: 1 }]

  - name: a lost device hides the faults of its loops
    interval: 1m
    input_series:
      - { series: 'plcsvc_device_connected{instance="bad"}', values: 0x9 }
      - { series: 'plcsvc_device_connected{instance="good"}', values: 1x9 }
      - { series: 'plcsvc_loop_mode{instance="bad"}', values: 6x9 }
      - { series: 'plcsvc_loop_mode{instance="good"}', values: 2x9 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcDeviceLost", instance="bad"}', value: 1 }]

  - name: a loop in Fault
    interval: 1m
    input_series:
      - { series: 'plcsvc_device_connected{instance="bad"}', values: 1x9 }
      - { series: 'plcsvc_device_connected{instance="good"}', values: 1x9 }
      - { series: 'plcsvc_loop_mode{instance="bad"}', values: 6x9 }
      - { series: 'plcsvc_loop_mode{instance="good"}', values: 4x9 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcLoopInFault", instance="bad"}', value: 1 }]

  - name: a restart of the scan
    interval: 1m
    input_series:
      - { series: 'plcsvc_scan_restarts_total{instance="bad"}', values: 0 0 1x7 }
      - { series: 'plcsvc_scan_restarts_total{instance="good"}', values: 2 2 0x7 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: [{ labels: '{alertname="PlcScanRestarted", instance="bad"}', value: 1 }]

  - name: missed scans
    interval: 1m
    input_series:
      - { series: 'plcsvc_scans_total{instance="bad"}', values: 0+590x20 }
      - { series: 'plcsvc_scans_total{instance="good"}', values: 0+595x20 }
      - { series: 'plcsvc_missed_scans_total{instance="bad"}', values: 0+10x20 }
      - { series: 'plcsvc_missed_scans_total{instance="good"}', values: 0+5x20 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="PlcMissingScans", instance="bad"}', value: 1 }]

  - name: a failing disk
    interval: 1m
    input_series:
      - { series: 'plcsvc_storage_alarm{instance="bad"}', values: 1x9 }
      - { series: 'plcsvc_storage_alarm{instance="good"}', values: 0x9 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcStorageAlarm", instance="bad"}', value: 1 }]

  - name: a refused file
    interval: 1m
    input_series:
      - { series: 'plcsvc_reload_failed{instance="bad"}', values: 0 1x8 }
      - { series: 'plcsvc_reload_failed{instance="good"}', values: 1 1 0x7 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="PlcReloadFailed", instance="bad"}', value: 1 }]

  - name: a new certificate
    interval: 1m
    input_series:
      - { series: 'plcsvc_outdated_files{instance="bad"}', values: 2x20 }
      - { series: 'plcsvc_outdated_files{instance="good"}', values: 2x5 0x15 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="PlcNeedsRestart", instance="bad"}', value: 1 }]

  - name: a forgotten force
    interval: 1m
    input_series:
      - { series: 'plcsvc_signal_forced{instance="bad"}', values: 1x500 }
      - { series: 'plcsvc_signal_forced{instance="good"}', values: 0x60 1x440 }
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 481m
        exp_samples: [{ labels: '{alertname="PlcSignalForced", instance="bad"}', value: 1 }]
