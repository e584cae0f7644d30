"""The manual's longer procedures, each done once in a run. Each counts what it has dealt with."""
