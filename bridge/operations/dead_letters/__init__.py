"""Messages from every dead-letter queue, kept in Postgres until someone has dealt with them."""
