# The reactor demo as two containers: open http://127.0.0.1:8080
#
# Each listens on all of its own interfaces, so that its
# port can be published, and the ports are published on this machine's loopback only.

x-common: &common
  build: .
  restart: unless-stopped
  stop_grace_period: 30s # for the last outputs
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]

services:
  plant:
    <<: *common
    command: >-
      plant-emulator run cstr/plant.toml --endpoint opc.tcp://0.0.0.0:4841 --insecure
    ports: ["127.0.0.1:4841:4841"]
    healthcheck:
      test: [CMD, plcsvc, read, Sim.Time, --url, "opc.tcp://127.0.0.1:4841"]
      interval: 15s
      timeout: 10s
      start_period: 30s

  controller:
    <<: *common
    command: >-
      plcsvc run cstr/plc.toml --endpoint opc.tcp://0.0.0.0:4840 --insecure
      --web 0.0.0.0:8080 --device plant=opc.tcp://plant:4841 --state-dir /var/lib/plcsvc
    depends_on: [plant]
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:8080:8080"]
    volumes: ["state:/var/lib/plcsvc"]
    healthcheck:
      test: [CMD, plcsvc, health, "http://127.0.0.1:8080/healthz"]
      interval: 15s
      timeout: 10s
      start_period: 30s

volumes:
  state:
