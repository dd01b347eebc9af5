# An example site with two plant units. Copy this folder, and make it yours.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: plant
resources:
  - namespace.yaml
  - tank
  - heater
images:
  - name: plcsvc
    newName: registry.example.com/plcsvc
    newTag: 0.2.0
