# Goes in /etc/grafana/provisioning/datasources/, unless Grafana knows your Prometheus already.
apiVersion: 1

datasources:
  - name: Prometheus (rollcall)
    uid: rollcall-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      # The scrape interval, from which Grafana works out $__rate_interval.
      timeInterval: 15s
