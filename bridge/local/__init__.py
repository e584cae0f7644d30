"""Stand-ins for Postgres, AWS and Canvas: for `bridge dev` and the tests only."""
