# For a cluster's administrator, once. It acts in namespaces labelled plcsvc/guarded=true.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - one-replica.yaml
  - no-forced-deletion.yaml
