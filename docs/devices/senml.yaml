# SenML states its units. A pack with several temperatures needs a record's name.
low: 20
high: 24
hysteresis: 0.5
stale: 2m
rooms:
  - name: lab7
    topic: senml/lab7
    mode: heat
  - name: lab8
    topic: senml/lab8
    field: air
    mode: heat
