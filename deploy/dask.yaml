# Dask's settings for the scheduler, the workers and the job alike. Point DASK_CONFIG at this file.
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /etc/graphc/tls/ca.pem
      scheduler: {cert: /etc/graphc/tls/cert.pem, key: /etc/graphc/tls/key.pem}
      worker: {cert: /etc/graphc/tls/cert.pem, key: /etc/graphc/tls/key.pem}
      client: {cert: /etc/graphc/tls/cert.pem, key: /etc/graphc/tls/key.pem}
  scheduler:
    worker-ttl: 60s  # A silent worker's tasks move on after this long.
    http: {routes: [distributed.http.health]}
  worker:
    http: {routes: [distributed.http.health]}
    # graphc admits tasks by their memory, and their results are too small to spill.
    memory: {target: false, spill: false, pause: false}
