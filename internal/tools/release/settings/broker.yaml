# Settings of pipit-broker. Each key is one of its flags: see pipit-broker --help.

listen: 127.0.0.1:50001

# To serve other machines, add users with `pipit user add`, make a certificate
# with `pipit cert`, and switch these on.
#users: /etc/pipit/users.conf
#dtls: :50002
#mqtts: :8883
#tls-cert: /etc/pipit/tls/cert.pem
#tls-key: /etc/pipit/tls/key.pem

# To log clients in by the certificates of `pipit cert --client`.
#tls-client-ca: /etc/pipit/tls/ca.pem

# MQTT for web pages, and the pages that may connect.
#mqtt-wss: :8884
#mqtt-ws-origin: ["https://home.example"]

# MQTT without encryption.
#mqtt: 127.0.0.1:1883
#mqtt-ws: 127.0.0.1:9001

# Metrics and health checks. They need no password.
#http: 127.0.0.1:9750
