# Goes in /etc/grafana/provisioning/dashboards/.
apiVersion: 1

providers:
  - name: rollcall
    folder: rollcall
    type: file
    options:
      path: /usr/share/rollcall/grafana/dashboards
