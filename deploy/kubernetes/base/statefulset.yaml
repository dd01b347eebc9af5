# Not a Deployment: a StatefulSet makes no new pod until the old one is known to have ended.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: plc
spec:
  replicas: 1
  serviceName: plc
  # A new pod interrupts control, so a person chooses the moment, by deleting the old one.
  updateStrategy:
    type: OnDelete
  template:
    spec:
      # A stop takes at most 2 s + 2 × the longest device timeout + plc.watchdog, and twice that if
      # the scan has to be started again for it. This allows for timeouts of up to 20 s.
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A node that has lost the control plane may still be controlling well, so nothing evicts it.
      tolerations:
        - { key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute }
        - { key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute }
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Otherwise each start would open the private key and the users' file to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: plcsvc
          image: plcsvc
          command: [plcsvc, run, /etc/plcsvc/plc.toml, --watch, --alive-file, /tmp/alive]
          ports:
            - { name: opcua, containerPort: 4840 }
            - { name: page, containerPort: 8443 }
          # The service makes this file again while its scan runs, with or without its devices.
          # Clients can fill the page's connections, so a restart must not depend on /healthz.
          startupProbe:
            exec:
              command: [rm, /tmp/alive]
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            exec:
              command: [rm, /tmp/alive]
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /healthz, port: page, scheme: HTTPS }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            # There is no limit on CPU, because throttling would stop the scan in mid-period.
            # At the limit on memory the kernel kills the scan too, and no fault action is sent,
            # unless the node's kubelet has `singleProcessOOMKill: true`.
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            # With subPath, the kubelet would never update the files.
            - { name: files, mountPath: /etc/plcsvc, readOnly: true }
            - { name: tls, mountPath: /etc/plcsvc-tls, readOnly: true }
            - { name: state, mountPath: /var/lib/plcsvc }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: files
          configMap: { name: plc }
        - name: tls
          secret: { secretName: plcsvc-page-tls, defaultMode: 0440 }
        - name: state
          persistentVolumeClaim: { claimName: plc }
        - name: tmp
          emptyDir: { medium: Memory, sizeLimit: 64Mi }
