"""One run from end to end: each stage is handed its part of the scenario, and the logs become tables."""
