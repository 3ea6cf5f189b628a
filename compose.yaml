# Two replicas on a persistent Redis. docs/operations.md says how to start them.
# The ports are plain text, and so are published on loopback only.

x-replica: &replica
  image: ${CREDENCE_IMAGE:-credence}
  restart: unless-stopped
  depends_on: [redis]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 15s
  environment:
    CREDENCE_MASTER_KEY: ${MASTER_KEY:?generate it once with openssl rand -base64 32, and keep it}
    CREDENCE_PREVIOUS_MASTER_KEY: ${PREVIOUS_MASTER_KEY:-}
    CREDENCE_ADMIN_PASSWORD: ${ADMIN_PASSWORD:-}
    CREDENCE_STORE_URL: redis://:${REDIS_PASSWORD:?generate it with openssl rand -hex 16}@redis
    CREDENCE_HTTP_PUBLIC_URL: ${PUBLIC_URL:-http://127.0.0.1:8080}
    CREDENCE_AMQP_ALLOW_PLAINTEXT: "true"
    CREDENCE_HTTP_ALLOW_PLAINTEXT: "true"

services:
  credence-1:
    <<: *replica
    ports: ["127.0.0.1:${HTTP_PORT_1:-8080}:8080", "127.0.0.1:${AMQP_PORT_1:-5672}:5672"]
  credence-2:
    <<: *replica
    ports: ["127.0.0.1:${HTTP_PORT_2:-8081}:8080", "127.0.0.1:${AMQP_PORT_2:-5673}:5672"]
  redis:
    image: ${REDIS_IMAGE:-redis:7}
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD}"]
    volumes: ["redis:/data"]

volumes:
  redis:
