# Every device in radio range shares one topic, the neighbours' too.
stale: 10m
rooms:
  - name: greenhouse
    topic: rtl_433/+/events
    match: model=Nexus-TH,id=77
    low: 12
    high: 28
  - name: shed
    topic: rtl_433/+/events
    match: model=Acurite-Tower,id=1234
    low: 4
    high: 35
