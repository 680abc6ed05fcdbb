# A broker, a dashboard and three rooms, each part in a container with its own address.
#
#   docker compose up                   the control loop, in the logs
#   docker compose run --rm dashboard   the terminal dashboard, beside it
#
# PIPIT_NET moves the subnet (172.20.0), and PIPIT_PORT the published port (50001).

x-client: &client
  image: ${PIPIT_IMAGE:-pipit:local}
  pull_policy: never
  environment:
    PIPIT_BROKER: ${PIPIT_NET:-172.20.0}.2:50001
  depends_on:
    broker:
      condition: service_healthy
  read_only: true
  cap_drop: [ALL]

x-sensor: &sensor
  <<: *client
  labels: {pipit.role: sensor}

x-actuator: &actuator
  <<: *client
  labels: {pipit.role: actuator}

services:
  broker:
    build: .
    image: ${PIPIT_IMAGE:-pipit:local}
    command: pipit-broker --listen 0.0.0.0:50001 --allow-anonymous --data /data
    labels:
      pipit.role: broker
      pipit.address: ${PIPIT_NET:-172.20.0}.2
    networks:
      default:
        ipv4_address: ${PIPIT_NET:-172.20.0}.2
    ports: ["127.0.0.1:${PIPIT_PORT:-50001}:50001/udp"]
    volumes: ["data:/data"]
    healthcheck:
      test: [CMD, pipit, ping]
      interval: 2s
      timeout: 5s
      retries: 5
    read_only: true
    cap_drop: [ALL]

  dashboard:
    <<: *client
    command: pipit-dashboard
    labels: {pipit.role: dashboard}

  sensor-room1:
    <<: *sensor
    command: pipit-sensor --room room1 --name sensor-room1 --ambient 21
  sensor-room2:
    <<: *sensor
    command: pipit-sensor --room room2 --name sensor-room2 --ambient 27
  sensor-room3:
    <<: *sensor
    command: pipit-sensor --room room3 --name sensor-room3 --ambient 34

  actuator-room1:
    <<: *actuator
    command: pipit-actuator --room room1 --name actuator-room1 --lease ${PIPIT_LEASE:-30s}
  actuator-room2:
    <<: *actuator
    command: pipit-actuator --room room2 --name actuator-room2 --lease ${PIPIT_LEASE:-30s}
  actuator-room3:
    <<: *actuator
    command: pipit-actuator --room room3 --name actuator-room3 --lease ${PIPIT_LEASE:-30s}

networks:
  default:
    ipam:
      config:
        - subnet: ${PIPIT_NET:-172.20.0}.0/24
          gateway: ${PIPIT_NET:-172.20.0}.1
          # The others stay in the upper half, so none takes the broker's address while it is down.
          ip_range: ${PIPIT_NET:-172.20.0}.128/25

volumes:
  data:
