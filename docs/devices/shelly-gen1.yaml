# A first-generation Shelly sends a bare number in the unit that it is set to.
rooms:
  - name: garage
    topic: shellies/shellyht-A1B2C3/sensor/temperature
    unit: F
    stale: 2h
    low: 68F
    high: 75F
