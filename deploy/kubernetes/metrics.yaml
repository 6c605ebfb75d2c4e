# One DNS name for the heads of all distrare clusters, by which Prometheus finds them.
apiVersion: v1
kind: Service
metadata:
  name: distrare-metrics
spec:
  clusterIP: None
  selector:
    distrare: head
  ports:
    - {name: distrare, port: 9464}
