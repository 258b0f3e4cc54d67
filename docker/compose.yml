# `docker compose up` here, then open http://localhost:3000. docs/deploy/docker.md has the profiles.
name: stillcached

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *service
  build: { context: .., dockerfile: docker/Dockerfile, target: server }
  # A clean stop syncs the pool, which can take far longer than Docker's ten seconds.
  stop_grace_period: 5m

services:
  stillcached:
    <<: *server
    ports: ["127.0.0.1:11211:11211", "127.0.0.1:9150:9150"]
    volumes: ["pool:/data"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/stillcached.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

  load:
    <<: *service
    profiles: [load]
    build: { context: .., dockerfile: docker/Dockerfile, target: load }
    command: ["stillcached:11211"]
    # As process 1 it would ignore SIGTERM.
    init: true
    depends_on: [stillcached]

  shard-a:
    <<: *server
    profiles: [scale-out]
    volumes: ["pool-a:/data"]
    networks: { default: {}, shards: { ipv4_address: 10.211.211.11 } }

  shard-b:
    <<: *server
    profiles: [scale-out]
    volumes: ["pool-b:/data"]
    networks: { default: {}, shards: { ipv4_address: 10.211.211.12 } }

  shard-c:
    <<: *server
    profiles: [scale-out]
    volumes: ["pool-c:/data"]
    networks: { default: {}, shards: { ipv4_address: 10.211.211.13 } }

  twemproxy:
    <<: *service
    profiles: [scale-out]
    build: { context: .., dockerfile: docker/Dockerfile, target: twemproxy }
    init: true
    depends_on: [shard-a, shard-b, shard-c]
    ports: ["127.0.0.1:11212:11211"]
    networks: { shards: { ipv4_address: 10.211.211.10 } }

networks:
  # twemproxy looks a name up only once, so a shard must come back at the address that it had.
  shards:
    ipam:
      config: [{ subnet: 10.211.211.0/24 }]

volumes:
  pool:
  pool-a:
  pool-b:
  pool-c:
  prometheus:
  grafana:
