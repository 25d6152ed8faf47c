# NOT RUN: this has not been applied to a cluster. riffled beside an application, on a Unix socket
# that they share. It needs Kubernetes 1.29, the image of ../Containerfile, and:
#     kubectl create configmap riffle-rules --from-file=rules/
apiVersion: v1
kind: ConfigMap
metadata:
  name: riffle-sidecar-config
data:
  riffled.conf: |
    [daemon]
    workers = 1
    watch = yes
    [set default]
    path = /etc/riffle/rules
    [listen]
    address = unix:/run/riffle/riffled.sock
    [limits]
    max_payload = 256M
    max_buffered = 384M
    max_compile_memory = 256M
---
apiVersion: v1
kind: Pod
metadata:
  name: application
spec:
  initContainers:
    # An init container that always restarts is ready before the application and stops after it.
    - name: riffled
      restartPolicy: Always
      image: riffle:0.2.0
      args: [--config, /etc/riffle/config/riffled.conf]
      startupProbe:
        exec: {command: [riffle, stats]}
        periodSeconds: 1
        failureThreshold: 300
      livenessProbe:
        exec: {command: [riffle, stats]}
        timeoutSeconds: 5
      resources:
        requests: {cpu: 500m, memory: 256Mi}
        limits: {memory: 1Gi}
      securityContext:
        runAsNonRoot: true
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      volumeMounts:
        - {name: config, mountPath: /etc/riffle/config}
        - {name: rules, mountPath: /etc/riffle/rules}
        - {name: run, mountPath: /run/riffle}
  containers:
    # Yours. If it runs as root or as user 65532, it may also load rules.
    - name: application
      image: application:latest
      env:
        - {name: RIFFLE_SOCKET, value: /run/riffle/riffled.sock}
      volumeMounts:
        - {name: run, mountPath: /run/riffle}
  volumes:
    - {name: config, configMap: {name: riffle-sidecar-config}}
    - {name: rules, configMap: {name: riffle-rules}}
    - {name: run, emptyDir: {medium: Memory}}
