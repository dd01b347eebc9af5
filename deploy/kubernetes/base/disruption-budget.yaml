# `kubectl drain` and autoscalers wait until a person has stopped the unit.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: plc
spec:
  maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: plcsvc
