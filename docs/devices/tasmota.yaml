# Tasmota reports every 300 s (TelePeriod) and states its own unit.
low: 20
high: 24
hysteresis: 0.5
stale: 11m
rooms:
  - name: kitchen
    topic: tele/kitchen/SENSOR
    mode: heat
  # A device with several probes needs the Id of the room's.
  - name: cellar
    topic: tele/probes/SENSOR
    probe: "0316A2795CFF"
    mode: heat
    low: 8
    high: 14
