# One plant unit. An overlay gives it a name, a label and its files; see ../site/tank.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - state.yaml
  - service.yaml
  - disruption-budget.yaml
labels:
  - pairs:
      app.kubernetes.io/name: plcsvc
    includeSelectors: true
