# One claim, and not a volumeClaimTemplate. That would give a second replica a volume of its own,
# and so let it run. With this one it cannot be scheduled.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: plc
spec:
  accessModes: [ReadWriteOncePod]
  resources:
    requests:
      storage: 4Gi
