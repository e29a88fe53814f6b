# Three NATS servers and three nodes on one machine, to try a cluster out. In this folder:
#   docker compose run --rm -T node-1 keys add ops --role operator --config /etc/shardbook/node.toml > ops.key
#   docker compose up --detach
#   shardbook status --key ops.key --connect tcp://127.0.0.1:5551,tcp://127.0.0.1:5552,tcp://127.0.0.1:5553
name: shardbook

x-nats: &nats
  image: nats:2.15.1
  restart: unless-stopped
  # No port of theirs is published, so only these containers can use the passwords.
  environment:
    NATS_HOST: '"0.0.0.0"'
    NATS_STORE: /data
    NATS_PASSWORD: onlyForTrying
    NATS_ROUTE_PASSWORD: alsoForTrying
    NATS_ROUTES: >-
      ["nats://route:alsoForTrying@nats-1:6222", "nats://route:alsoForTrying@nats-2:6222",
      "nats://route:alsoForTrying@nats-3:6222"]

x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  depends_on: [nats-1, nats-2, nats-3]
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 150s
  restart: unless-stopped

services:
  nats-1:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats-1]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats-2]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats-3]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]
  node-1:
    <<: *node
    command: [node, --config, /etc/shardbook/node.toml, --name, node-1, --advertise, "node-1:5557"]
    ports: ["127.0.0.1:5551:5555", "127.0.0.1:5561:5556", "127.0.0.1:8081:8080"]
    volumes: ["./compose-node.toml:/etc/shardbook/node.toml:ro", "node-1:/var/lib/shardbook"]
  node-2:
    <<: *node
    command: [node, --config, /etc/shardbook/node.toml, --name, node-2, --advertise, "node-2:5557"]
    ports: ["127.0.0.1:5552:5555", "127.0.0.1:5562:5556", "127.0.0.1:8082:8080"]
    volumes: ["./compose-node.toml:/etc/shardbook/node.toml:ro", "node-2:/var/lib/shardbook"]
  node-3:
    <<: *node
    command: [node, --config, /etc/shardbook/node.toml, --name, node-3, --advertise, "node-3:5557"]
    ports: ["127.0.0.1:5553:5555", "127.0.0.1:5563:5556", "127.0.0.1:8083:8080"]
    volumes: ["./compose-node.toml:/etc/shardbook/node.toml:ro", "node-3:/var/lib/shardbook"]

volumes:
  nats-1:
  nats-2:
  nats-3:
  node-1:
  node-2:
  node-3:
