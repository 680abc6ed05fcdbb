# Tasmota reports every 300 s (TelePeriod) and states its own unit.
low: 20
high: 24
hysteresis: 0.5
stale: 11m
rooms:
  - name: kitchen
    topic: tele/kitchen/SENSOR
  # A device with two probes needs a field for each room.
  - name: cellar
    topic: tele/probes/SENSOR
    field: DS18B20-2.Temperature
    low: 8
    high: 14
