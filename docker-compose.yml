# The service with the demo and a watch, Redis, Prometheus and Grafana. See docs/deployment.md.
name: eventcast

x-common: &common
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, unlike the default

services:
  eventcast:
    <<: *common
    image: eventcast:cpu
    pull_policy: build
    build:
      context: .
      target: cpu
    environment:
      EVENTCAST_REDIS_URL: redis://redis:6379/0
      EVENTCAST_API_KEYS: ${EVENTCAST_API_KEYS:-}
      EVENTCAST_AUTO: ${EVENTCAST_AUTO:-}
      EVENTCAST_DEFAULT_MODEL: ${EVENTCAST_DEFAULT_MODEL:-}
      EVENTCAST_WORKERS: ${EVENTCAST_WORKERS:-1}
      EVENTCAST_WATCH: /etc/eventcast/watch.toml
    volumes:
      - ./monitoring/demo-watch.toml:/etc/eventcast/watch.toml:ro
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, cache]
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 30s # longer than the service takes to drain
    depends_on: [redis]

  redis:
    <<: *common
    image: redis:8.2-alpine
    # A cache: nothing is saved, and the least used replies make room.
    command: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]
    user: redis
    networks: [cache]
    read_only: true
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 10s

  prometheus:
    <<: *common
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./monitoring/watch-alerts.yml:/etc/prometheus/watch-alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *common
    image: grafana/grafana:12.1.0
    environment:
      # Whoever reaches the port may look. Nobody can log in, so the default password opens nothing.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_DISABLE_LOGIN: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/eventcast.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./monitoring/grafana/datasources.yml:/etc/grafana/provisioning/datasources/eventcast.yml:ro
      - ./monitoring/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/eventcast.yml:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

networks:
  cache:
    internal: true

volumes:
  prometheus:
