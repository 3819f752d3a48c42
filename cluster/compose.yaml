# One scheduler and WORKERS workers on this machine, over TLS. See docs/clusters.md.
x-node: &node
  image: distcorr
  build: { context: .., dockerfile: cluster/Dockerfile }
  user: ${OWNER:?set OWNER to the uid:gid that owns the certificates and the stores}
  init: true
  restart: unless-stopped
  environment:
    DISTCORR_TLS: /tls
    HOME: /tmp

services:
  scheduler:
    <<: *node
    command: [/opt/distcorr/cluster/start.sh, scheduler, "0.0.0.0:8786"]
    ports: ["127.0.0.1:8786:8786"]
    volumes:
      - ${DISTCORR_TLS:?set DISTCORR_TLS to the folder from make-certificates.sh}/ca.pem:/tls/ca.pem:ro
      - ${DISTCORR_TLS}/scheduler.pem:/tls/scheduler.pem:ro
      - ${DISTCORR_TLS}/scheduler.key:/tls/scheduler.key:ro

  worker:
    <<: *node
    command: [/opt/distcorr/cluster/start.sh, worker, "scheduler:8786"]
    depends_on: [scheduler]
    deploy: { replicas: "${WORKERS:-2}" }
    volumes:
      - ${DISTCORR_TLS}/ca.pem:/tls/ca.pem:ro
      - ${DISTCORR_TLS}/worker.pem:/tls/worker.pem:ro
      - ${DISTCORR_TLS}/worker.key:/tls/worker.key:ro
      # At the same path as on the host, since workers write large results themselves.
      - ${STORES:?set STORES to the absolute path of the folder for stores}:${STORES}
