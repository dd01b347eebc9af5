apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: plcsvc-one-replica
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [apps]
        apiVersions: [v1]
        operations: [CREATE, UPDATE]
        resources: [statefulsets, statefulsets/scale]
  validations:
    - expression: "!has(object.spec.replicas) || object.spec.replicas <= 1"
      message: two replicas would both drive the unit's devices; give 0 or 1
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: plcsvc-one-replica
spec:
  policyName: plcsvc-one-replica
  validationActions: [Deny]
  matchResources:
    namespaceSelector:
      matchLabels:
        plcsvc/guarded: "true"
