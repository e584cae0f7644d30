"""Canvas Medical: its events in, our write-backs out."""
