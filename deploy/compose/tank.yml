# The tank demo as two containers, from the checkout's root:
#
#   docker compose -f deploy/compose/tank.yml up      then open http://127.0.0.1:8080
#
# An edit of config/tank/plc.toml is reloaded as it is saved. There is no security, so the ports
# are published on this machine's loopback only.

x-common: &common
  build: ../..
  restart: unless-stopped
  stop_grace_period: 30s # for the last outputs
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]

services:
  plant:
    <<: *common
    command: >-
      plant-emulator run tank/plant.toml --endpoint opc.tcp://0.0.0.0:4841 --insecure
    ports: ["127.0.0.1:4841:4841"]
    volumes: ["../../config/tank:/etc/plcsvc/tank:ro"]
    healthcheck:
      test: [CMD, plcsvc, read, Sim.Time, --url, "opc.tcp://127.0.0.1:4841"]
      interval: 15s
      timeout: 10s
      start_period: 30s

  controller:
    <<: *common
    command: >-
      plcsvc run tank/plc.toml --watch --endpoint opc.tcp://0.0.0.0:4840 --insecure
      --web 0.0.0.0:8080 --device plant=opc.tcp://plant:4841 --state-dir /var/lib/plcsvc
    # The sequence starts by itself, so its plant must be there first.
    depends_on:
      plant: { condition: service_healthy }
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:8080:8080"]
    volumes:
      # The folder, and not the file: an editor may save by replacing the file.
      - ../../config/tank:/etc/plcsvc/tank:ro
      - tank-state:/var/lib/plcsvc
    healthcheck:
      test: [CMD, plcsvc, health, "http://127.0.0.1:8080/healthz"]
      interval: 15s
      timeout: 10s
      start_period: 30s

volumes:
  tank-state:
