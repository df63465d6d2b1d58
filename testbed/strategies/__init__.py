"""What a scenario compares: filters with their architectures and sensor schedules."""
