apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
namePrefix: heater-
labels:
  - pairs:
      app.kubernetes.io/instance: heater
    includeSelectors: true
configMapGenerator:
  - name: plc
    files: [plc.toml]
    # A hash in the name would need a new pod. With a fixed name, the running one reloads.
    options:
      disableNameSuffixHash: true
