"""Layout design: where a network can see, and where its sensors should stand."""
