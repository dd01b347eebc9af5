# For a Prometheus in the cluster. Its service account must be able to list and watch pods in `plant`.
rule_files:
  - alerts.yaml
scrape_configs:
  - job_name: plcsvc
    scrape_interval: 15s
    scheme: https
    tls_config:
      ca_file: /etc/prometheus/plcsvc/ca.crt
      server_name: plcsvc.plant.svc # one of the names in the pages' certificate
    basic_auth:
      username: prometheus # a viewer on every unit
      password_file: /etc/prometheus/plcsvc/password
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          names: [plant]
    relabel_configs:
      - source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
        regex: plcsvc;page
        action: keep
      # Unlike the pod's address, the unit's name survives a restart.
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_instance]
        target_label: unit
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
