"""Daily risk reports: taken from a producer, and sent to each hook once a day."""
