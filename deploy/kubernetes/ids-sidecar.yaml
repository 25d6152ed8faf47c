# NOT RUN: this has not been applied to a cluster. Suricata or Snort rules on a pod's own traffic.
# tcpdump copies the packets to riffled, which has no privilege and writes alerts to its log:
#     kubectl logs application -c riffled
# It needs Kubernetes 1.29, both images of ../Containerfile, and a volume claim named riffle-ids-rules
# that holds the rules, since ET Open is too large for a ConfigMap.
apiVersion: v1
kind: ConfigMap
metadata:
  name: riffle-ids-config
data:
  riffled.conf: |
    [daemon]
    workers = 2
    watch = yes
    [set ids]
    path = /etc/riffle/rules
    [variables]
    # Within a cluster, an attacker is often at home too.
    EXTERNAL_NET = any
    [listen]
    address = unix:/run/riffle/riffled.sock
    [packets]
    address = unix:/run/riffle/packets.sock
    alerts = /dev/stdout
    # The application's connections outlive a restart of either sidecar.
    midstream = yes
    max_feeds = 2
    max_memory = 128M
    [limits]
    max_buffered = 64M
    idle_timeout = 0
---
apiVersion: v1
kind: Pod
metadata:
  name: application
spec:
  initContainers:
    # Init containers that always restart start in this order, before the application, and stop
    # after it.
    - name: riffled
      restartPolicy: Always
      image: riffle:0.2.0
      args: [--config, /etc/riffle/config/riffled.conf]
      startupProbe:
        exec: {command: [riffle, stats]}
        periodSeconds: 1
        failureThreshold: 60
      livenessProbe:
        exec: {command: [riffle, stats]}
        timeoutSeconds: 5
      resources:
        requests: {cpu: 250m, memory: 192Mi}
        limits: {memory: 768Mi}
      securityContext:
        runAsNonRoot: true
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      volumeMounts:
        - {name: config, mountPath: /etc/riffle/config}
        - {name: rules, mountPath: /etc/riffle/rules, readOnly: true}
        - {name: run, mountPath: /run/riffle}
    # tcpdump parses no packet, and gives up root once it listens. If riffled goes, the pipe breaks
    # and the container starts again.
    - name: capture
      restartPolicy: Always
      image: riffle-capture:0.2.0
      command: [sh, -c]
      args:
        - tcpdump -i eth0 -p -n -U -B 16384 -Z tcpdump -w - | socat -u - UNIX-CONNECT:/run/riffle/packets.sock
      resources:
        requests: {cpu: 50m, memory: 48Mi}
        limits: {memory: 96Mi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL], add: [NET_RAW, SETGID, SETUID]}
        seccompProfile: {type: RuntimeDefault}
      volumeMounts:
        - {name: run, mountPath: /run/riffle}
  containers:
    # Yours, unchanged.
    - name: application
      image: application:latest
  volumes:
    - {name: config, configMap: {name: riffle-ids-config}}
    - {name: rules, persistentVolumeClaim: {claimName: riffle-ids-rules, readOnly: true}}
    - {name: run, emptyDir: {medium: Memory}}
