# In a steady room, many battery sensors report only once an hour.
low: 20
high: 24
hysteresis: 0.5
stale: 2h15m
rooms:
  - name: bathroom
    topic: zigbee2mqtt/bathroom sensor
    mode: heat
  - name: hall
    topic: zigbee2mqtt/hall sensor
    mode: heat
