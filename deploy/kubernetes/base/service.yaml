apiVersion: v1
kind: Service
metadata:
  name: plc
spec:
  # There is no other pod to turn to, and operators need the alarms most when something is wrong.
  publishNotReadyAddresses: true
  ports:
    - { name: opcua, port: 4840, targetPort: opcua }
    - { name: page, port: 8443, targetPort: page }
