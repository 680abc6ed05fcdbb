# Three NATS servers, two brokers that act as one, and the rooms spread across them.
#
#   docker compose -p pipit-cluster -f docker-compose.cluster.yml up
#
# PIPIT_NET moves the subnet (172.21.0); PIPIT_PORT and PIPIT_PORT2 the published ports.

x-nats: &nats
  image: ${PIPIT_NATS_IMAGE:-pipit-nats:local}
  labels: {pipit.role: nats}
  read_only: true
  cap_drop: [ALL]

x-broker: &broker
  image: ${PIPIT_IMAGE:-pipit:local}
  command: >-
    pipit-broker --listen 0.0.0.0:50001 --allow-anonymous
    --nats nats://nats1:4222,nats://nats2:4222,nats://nats3:4222 --nats-replicas 3 --nats-wait 2m
  healthcheck:
    test: [CMD, pipit, ping]
    interval: 2s
    timeout: 5s
    retries: 60
  read_only: true
  cap_drop: [ALL]

# Each client knows both brokers, and prefers the one that it names first.
x-on-broker1: &on-broker1
  image: ${PIPIT_IMAGE:-pipit:local}
  pull_policy: never
  environment:
    PIPIT_BROKER: ${PIPIT_NET:-172.21.0}.2:50001,${PIPIT_NET:-172.21.0}.3:50001
  depends_on:
    broker1: {condition: service_healthy}
    broker2: {condition: service_healthy}
  read_only: true
  cap_drop: [ALL]

x-on-broker2: &on-broker2
  <<: *on-broker1
  environment:
    PIPIT_BROKER: ${PIPIT_NET:-172.21.0}.3:50001,${PIPIT_NET:-172.21.0}.2:50001

services:
  nats1:
    <<: *nats
    build: {context: ., dockerfile: Dockerfile.nats}
    command: -n nats1 -js -sd /data --cluster_name pipit --cluster nats://0.0.0.0:6222 --routes nats://nats2:6222,nats://nats3:6222
    volumes: ["nats1:/data"]
  nats2:
    <<: *nats
    pull_policy: never
    command: -n nats2 -js -sd /data --cluster_name pipit --cluster nats://0.0.0.0:6222 --routes nats://nats1:6222,nats://nats3:6222
    volumes: ["nats2:/data"]
    depends_on: [nats1]
  nats3:
    <<: *nats
    pull_policy: never
    command: -n nats3 -js -sd /data --cluster_name pipit --cluster nats://0.0.0.0:6222 --routes nats://nats1:6222,nats://nats2:6222
    volumes: ["nats3:/data"]
    depends_on: [nats1]

  broker1:
    <<: *broker
    build: .
    labels:
      pipit.role: broker
      pipit.address: ${PIPIT_NET:-172.21.0}.2
    networks:
      default:
        ipv4_address: ${PIPIT_NET:-172.21.0}.2
    ports: ["127.0.0.1:${PIPIT_PORT:-50011}:50001/udp"]
    depends_on: [nats1, nats2, nats3]
  broker2:
    <<: *broker
    pull_policy: never
    labels:
      pipit.role: broker
      pipit.address: ${PIPIT_NET:-172.21.0}.3
    networks:
      default:
        ipv4_address: ${PIPIT_NET:-172.21.0}.3
    ports: ["127.0.0.1:${PIPIT_PORT2:-50012}:50001/udp"]
    depends_on: [broker1]

  dashboard:
    <<: *on-broker1
    command: pipit-dashboard
    labels: {pipit.role: dashboard}

  sensor-room1:
    <<: *on-broker1
    command: pipit-sensor --room room1 --name sensor-room1 --ambient 21
    labels: {pipit.role: sensor}
  sensor-room2:
    <<: *on-broker2
    command: pipit-sensor --room room2 --name sensor-room2 --ambient 27
    labels: {pipit.role: sensor}
  sensor-room3:
    <<: *on-broker2
    command: pipit-sensor --room room3 --name sensor-room3 --ambient 34
    labels: {pipit.role: sensor}

  actuator-room1:
    <<: *on-broker2
    command: pipit-actuator --room room1 --name actuator-room1
    labels: {pipit.role: actuator}
  actuator-room2:
    <<: *on-broker1
    command: pipit-actuator --room room2 --name actuator-room2
    labels: {pipit.role: actuator}
  actuator-room3:
    <<: *on-broker2
    command: pipit-actuator --room room3 --name actuator-room3
    labels: {pipit.role: actuator}

networks:
  default:
    ipam:
      config:
        - subnet: ${PIPIT_NET:-172.21.0}.0/24
          gateway: ${PIPIT_NET:-172.21.0}.1
          # The others stay in the upper half, so none takes a broker's address while it is down.
          ip_range: ${PIPIT_NET:-172.21.0}.128/25

volumes:
  nats1:
  nats2:
  nats3:
