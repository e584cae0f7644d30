"""Where a phone number was issued, and where an IP address is."""

from pathlib import Path

import phonenumbers

from bridge.leads.workflow.contracts import Location


def locate_phone(e164: str) -> Location | None:
    from phonenumbers import timezone

    try:
        number = phonenumbers.parse(e164)
    except phonenumbers.NumberParseException:
        return None
    country = phonenumbers.region_code_for_number(number)
    if country in (None, phonenumbers.REGION_CODE_FOR_NON_GEO_ENTITY):
        return None
    zone, *others = timezone.time_zones_for_number(number)
    is_known = not others and zone != timezone.UNKNOWN_TIMEZONE
    return Location(country=country, time_zone=zone if is_known else None)


class IpLocator:
    def __init__(self, file: Path | None) -> None:
        self._file = file

    def locate(self, address: str) -> Location | None:
        return None
