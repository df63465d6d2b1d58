scenario: small.yaml
replications: 2
vary: {sensors.*.clutter_rate: [1, 5]}
