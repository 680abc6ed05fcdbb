# A Shelly of the second or a later generation sends both tC and tF.
# On batteries, an H&T may be silent for 2 hours.
low: 20
high: 24
hysteresis: 0.5
rooms:
  - name: bedroom
    topic: shellyplusht-a1b2c3/status/temperature:0
    mode: heat
    stale: 4h15m
