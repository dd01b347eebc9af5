# A forced deletion lets the StatefulSet start a new pod while the old one may still be running.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: plcsvc-no-forced-deletion
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [DELETE]
        resources: [pods]
  matchConditions:
    # This is how a kubelet reports that the pod has ended.
    - name: not-by-a-kubelet
      expression: "!('system:nodes' in request.userInfo.groups)"
    - name: may-be-running
      expression: >-
        has(oldObject.spec.nodeName) && !(oldObject.status.phase in ['Succeeded', 'Failed'])
  validations:
    - expression: >-
        request.options.?gracePeriodSeconds.orValue(1) > 0
        || oldObject.metadata.?annotations[?'plcsvc/node-is-off'].orValue('') == 'true'
      message: >-
        this pod may still be driving its devices; switch its node off, and then annotate
        the pod with plcsvc/node-is-off=true
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: plcsvc-no-forced-deletion
spec:
  policyName: plcsvc-no-forced-deletion
  validationActions: [Deny]
  matchResources:
    namespaceSelector:
      matchLabels:
        plcsvc/guarded: "true"
