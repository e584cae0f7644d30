"""From a queued submission to a stored and announced lead."""
