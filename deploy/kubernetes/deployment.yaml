# NOT RUN: this has not been applied to a cluster. Replicas behind a Service, over TLS.
# It needs the image of ../Containerfile, and:
#     kubectl create configmap riffle-rules --from-file=rules/
#     kubectl create secret tls riffle-tls --cert=server.pem --key=server.key
apiVersion: v1
kind: ConfigMap
metadata:
  name: riffle-config
data:
  riffled.conf: |
    [daemon]
    # As many as the pod requests. Without a CPU limit, riffled would take all of the node's.
    workers = 2
    # An edited ConfigMap or a renewed Secret goes live without a restart.
    watch = yes
    [set default]
    path = /etc/riffle/rules
    [listen]
    address = unix:/run/riffle/riffled.sock
    address = tls:0.0.0.0:7433
    http = tls:0.0.0.0:9464
    [tls]
    certificate = /etc/riffle/tls/tls.crt
    key = /etc/riffle/tls/tls.key
    [limits]
    # With two generations of the rules during a reload, these stay under the memory limit.
    max_payload = 256M
    max_buffered = 768M
    max_compile_memory = 512M
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: riffle
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app: riffle}
  template:
    metadata:
      labels: {app: riffle}
    spec:
      automountServiceAccountToken: false
      # The preStop pause, then riffled's drain_timeout of 30 s.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: riffled
          image: riffle:0.2.0
          args: [--config, /etc/riffle/config/riffled.conf]
          ports:
            - {name: riffle, containerPort: 7433}
            - {name: https, containerPort: 9464}
          startupProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          lifecycle:
            preStop:
              # Keeps accepting until the Service has stopped sending connections here.
              exec: {command: [sleep, "10"]}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/riffle/config}
            - {name: rules, mountPath: /etc/riffle/rules}
            - {name: tls, mountPath: /etc/riffle/tls}
            - {name: run, mountPath: /run/riffle}
      volumes:
        - {name: config, configMap: {name: riffle-config}}
        - {name: rules, configMap: {name: riffle-rules}}
        - {name: tls, secret: {secretName: riffle-tls, defaultMode: 0440}}
        - {name: run, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: Service
metadata:
  name: riffle
spec:
  selector: {app: riffle}
  ports:
    - {name: riffle, port: 7433}
    - {name: https, port: 9464}
---
# For `inspect`: all of one client's connections reach one replica, which has its flows.
apiVersion: v1
kind: Service
metadata:
  name: riffle-flows
spec:
  selector: {app: riffle}
  sessionAffinity: ClientIP
  ports:
    - {name: riffle, port: 7433}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: riffle
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: riffle}
---
# Whoever connects may scan, so only pods with this label may connect. Label Prometheus's too.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: riffle
spec:
  podSelector:
    matchLabels: {app: riffle}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {riffle-client: "true"}
