"""The labelled multi-Bernoulli filter: its tracks, and their updates on detections and on frames."""
