# A Shelly of the second or a later generation sends both tC and tF.
low: 20
high: 24
hysteresis: 0.5
rooms:
  - name: bedroom
    topic: shellyplusht-a1b2c3/status/temperature:0
    stale: 2h
