# Settings of pipit bridge. Each key is one of its flags: see pipit bridge --help.

local: pipit://127.0.0.1:50001

# It starts once it has a far broker, a name, and something to copy.
#remote: pipits://hub.example
#name: barn
#out: ["tele/#", "stat/#"]
#in: ["cmnd/#"]
#prefix: barn

# The password goes in /etc/pipit/bridge.env, as PIPIT_REMOTE_PASSWORD.
#remote-user: barn
#remote-ca: /etc/pipit/hub-ca.pem
