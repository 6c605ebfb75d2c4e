# One job, on a cluster that is made for it and removed ten minutes after it ends.
# The result is in the log of the submitter's pod. The secrets and the image are those of raycluster.yaml.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distrare-tandem4
spec:
  entrypoint: distrare run tandem4 --level 200 --rel-error 0.001 --max-seconds 3600 --ray auto --metrics-port 9464 --json
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    authOptions:
      mode: token
      secretName: distrare-ray-token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
      template:
        metadata:
          labels: {distrare: head}
        spec:
          # The autoscaler runs in this pod, and scales the cluster with the token of KubeRay's service account.
          automountServiceAccountToken: true
          securityContext:
            runAsNonRoot: true
          containers:
            - name: head
              image: distrare:0.1.0
              env:
                # Prometheus is in another pod, so the metrics leave loopback, behind a token of their own.
                - name: DISTRARE_METRICS_HOST
                  value: 0.0.0.0
                - name: DISTRARE_METRICS_TOKEN
                  valueFrom:
                    secretKeyRef: {name: distrare-metrics-token, key: token}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
                - {name: distrare, containerPort: 9464}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 100
        rayStartParams: {}
        template:
          spec:
            automountServiceAccountToken: false
            securityContext:
              runAsNonRoot: true
            containers:
              - name: worker
                image: distrare:0.1.0
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
