# Battery sensors report about every ten minutes.
low: 20
high: 24
hysteresis: 0.5
stale: 25m
rooms:
  - name: bathroom
    topic: zigbee2mqtt/bathroom sensor
  # This one also reports the temperature of its own chip.
  - name: hall
    topic: zigbee2mqtt/hall sensor
    field: temperature
