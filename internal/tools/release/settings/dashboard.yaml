# Settings of pipit-dashboard. Each key is one of its flags: see pipit-dashboard --help.

broker: 127.0.0.1:50001
low: 25
high: 30
