apiVersion: v1
kind: Namespace
metadata:
  name: plant
  labels:
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
    plcsvc/guarded: "true" # see ../guard
---
# `kubectl apply` leaves a unit running under its old name. With no room for one more, the renamed
# unit is refused until the old one has been deleted. Keep this equal to the number of units.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: units
spec:
  hard:
    count/statefulsets.apps: 2
---
# Only the other units, and namespaces with the label below, may connect to a unit.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clients
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: plcsvc
        - namespaceSelector:
            matchLabels:
              plcsvc/client: "true"
      ports:
        - port: opcua
        - port: page
