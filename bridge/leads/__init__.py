"""Leads from forms, ad platforms and files, through one intake into one table."""
