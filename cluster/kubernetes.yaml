# A cluster for the Dask Kubernetes operator, over TLS. See docs/clusters.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: distcorr
spec:
  scheduler:
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: scheduler
          image: distcorr # The image of cluster/Dockerfile, in your registry.
          command: [/opt/distcorr/cluster/start.sh, scheduler, "0.0.0.0:8786"]
          env:
            - { name: DISTCORR_TLS, value: /tls }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
          # The usual probe asks the dashboard, which is on loopback here.
          readinessProbe: { tcpSocket: { port: tcp-comm }, initialDelaySeconds: 5, periodSeconds: 30 }
          resources:
            requests: { cpu: "1", memory: 2Gi }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: tls
          secret:
            secretName: distcorr-tls
            defaultMode: 288 # 0440
            items:
              - { key: ca.pem, path: ca.pem }
              - { key: scheduler.pem, path: scheduler.pem }
              - { key: scheduler.key, path: scheduler.key }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: distcorr
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
  worker:
    replicas: 8
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: worker
          image: distcorr
          command: [/opt/distcorr/cluster/start.sh, worker, "distcorr-scheduler:8786", --name, $(DASK_WORKER_NAME)]
          env:
            - { name: DISTCORR_TLS, value: /tls }
          envFrom:
            # AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and any AWS_ENDPOINT_URL, for stores that workers write.
            - secretRef: { name: distcorr-s3, optional: true }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: tls
          secret:
            secretName: distcorr-tls
            defaultMode: 288
            items:
              - { key: ca.pem, path: ca.pem }
              - { key: worker.pem, path: worker.pem }
              - { key: worker.key, path: worker.key }
