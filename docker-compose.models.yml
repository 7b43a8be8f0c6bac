# Serves the bundles in ./bundles, or in $BUNDLES, instead of the demo:
# docker compose -f docker-compose.yml -f docker-compose.models.yml up
services:
  eventcast:
    command: [serve, /models]
    volumes:
      - type: bind
        source: ${BUNDLES:-./bundles}
        target: /models
        read_only: true
        bind:
          create_host_path: false # Docker would make it root's
