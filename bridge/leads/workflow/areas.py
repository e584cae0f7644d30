"""The English names of the areas to which phone prefixes belong.

`phonenumbers.geocoder` builds its table for every country and language on import, which takes
over 150 MB. This reads the same data files as text, for one country at a time.
"""

import ast
import re
import sys
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import phonenumbers


def area_of(number: phonenumbers.PhoneNumber) -> str | None:
    if not number.country_code or not phonenumbers.is_number_geographical(number):
        return None
    # Argentina puts a digit before the area code of a mobile number.
    token = phonenumbers.country_mobile_token(number.country_code)
    digits = phonenumbers.national_significant_number(number).removeprefix(token)
    names = _names(number.country_code)
    prefixes = (digits[:length] for length in range(len(digits), 0, -1))
    return next((names[prefix] for prefix in prefixes if prefix in names), None) or None


@cache
def _names(country_code: int) -> Mapping[str, str]:
    entry = re.compile(rf"\n '{country_code}(\d+)':{{[^\n]*?'en': (?:u\()?('(?:[^'\\]|\\.)*')")
    return {
        prefix: sys.intern(ast.literal_eval(name) if "\\" in name else name[1:-1])
        for file in (files(phonenumbers) / "geodata").iterdir()
        if re.fullmatch(r"data\d+\.py", file.name)
        for prefix, name in entry.findall(file.read_text("utf-8"))
    }
