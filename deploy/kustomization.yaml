# Set the image and the lake here, then: kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [kubernetes.yaml]
images:
  - name: qband
    newName: registry.example.com/qband
    newTag: build-1  # a new tag for each build, or nodes may differ in the qband that they run
configMapGenerator:
  - name: qband-job
    files: [nightly.toml]
  - name: qband-settings
    literals: [QBAND_LAKE=s3://example-lake]
