# A first-generation Shelly sends a bare number in the unit that it is set to.
# On batteries, an H&T may be silent for 12 hours.
hysteresis: 0.5
rooms:
  - name: garage
    topic: shellies/shellyht-A1B2C3/sensor/temperature
    unit: F
    mode: heat
    stale: 25h
    low: 68F
    high: 75F
