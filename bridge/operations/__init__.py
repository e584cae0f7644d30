"""What spans the features: finding out what happened, putting it right, and protecting data."""
