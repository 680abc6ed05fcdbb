# ESPHome publishes a bare number, by default every 60 s.
low: 20
high: 24
hysteresis: 0.5
rooms:
  - name: study
    topic: study/sensor/temperature/state
    mode: heat
    stale: 3m
