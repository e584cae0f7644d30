"""What a provider can say about an answer, beyond its wording."""

from enum import StrEnum


class Hint(StrEnum):
    EMAIL = "email"
    PHONE = "phone"
    LONG_TEXT = "long_text"
    CONSENT = "consent"  # A box or question made for agreeing to something.
    CHOICE = "choice"  # Picked from a list, and so not the person's own words.
    ON_FILE = "on_file"  # From a CRM record or a hidden field: it only fills gaps.
    SOMEONE_ELSE = "someone_else"
