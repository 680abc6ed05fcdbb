# Sensors send about once a minute, and radio loses some of it.
hysteresis: 0.5
stale: 10m
rooms:
  # Every device in range shares this topic, the neighbours' too.
  - name: greenhouse
    topic: rtl_433/+/events
    match: model=Nexus-TH,id=77
    mode: heat
    low: 12
    high: 28
  # A device's own topic has its model, channel and id.
  - name: shed
    topic: rtl_433/+/devices/Acurite-Tower/A/1234/temperature_C
    mode: heat
    low: 4
    high: 35
