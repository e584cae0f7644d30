"""The pages for operators. They show and do nothing that the admin API does not."""
