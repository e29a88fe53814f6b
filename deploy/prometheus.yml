# Scrapes Shardbook, and loads its alert rules. Paths are relative to this file.
# /metrics needs an operator's token:
#   shardbook keys add metrics --role operator --out metrics.key --config node.toml
#   python3 -c 'import json; print(json.load(open("metrics.key"))["token"])' > shardbook.token
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: shardbook
    # With web.tls_cert set, switch this on. Otherwise the token travels in clear.
    # scheme: https
    authorization:
      credentials_file: shardbook.token
    static_configs:
      # One machine, or every node of a cluster. Only the leader answers, and it reports on the others.
      - targets: ["192.0.2.1:8080", "192.0.2.2:8080", "192.0.2.3:8080"]
        labels: {engine: shardbook}
