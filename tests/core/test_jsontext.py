import json
from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bridge.core.formats import jsontext
from bridge.core.formats.jsontext import (
    InvalidJsonError,
    Verbatim,
    dumps,
    parse_members,
    parse_object,
)

awkward_text = st.text('[]{}"\\,: a\0\né😀', max_size=6)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e30, 1e30) | awkward_text,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(awkward_text, inner, max_size=3),
    max_leaves=6,
)
objects = st.dictionaries(awkward_text, values, max_size=3)
TOKENS = [*'{}[]",: \n\x0c\\-.e01', '"a"', '"a":', "null", "NaN", "1.50", "\\u00", "\xa0", ""]


def refuse(name):
    raise ValueError(name)


def by_stdlib(text):
    try:
        value = json.loads(text, parse_float=Decimal, parse_constant=refuse)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def by_us(text):
    try:
        return by_stdlib(dumps(parse_object(text.encode()).members))
    except InvalidJsonError:
        return None


@settings(max_examples=200)
@given(objects, st.integers(0, 200), st.integers(0, 2), st.sampled_from(TOKENS))
def test_damaged_json_is_accepted_or_refused_as_the_stdlib_does(value, place, cut, token):
    text = json.dumps(value, ensure_ascii=False)
    place %= len(text) + 1
    damaged = text[:place] + token + text[place + cut :]

    assert by_us(damaged) == by_stdlib(damaged)


@example({}, 0, "NaN")
@given(objects, st.integers(0, 200), st.sampled_from([*TOKENS, "9" * 30, "-0", "[" * 101]))
def test_the_quick_reading_gives_the_same_members_or_the_same_refusal(value, place, token):
    text = json.dumps(value)
    data = (text[:place] + token + text[place:]).encode()

    def outcome(read):
        try:
            return read(data)
        except InvalidJsonError as error:
            return str(error)

    assert outcome(parse_members) == outcome(lambda data: parse_object(data).members)


@given(objects, st.sampled_from(["", " ", "\r\n\t"]), st.booleans())
def test_each_members_source_is_its_exact_text(value, gap, escaped):
    sources = {k: json.dumps(v, indent=1, ensure_ascii=escaped) for k, v in value.items()}
    members = ",".join(f"{gap}{json.dumps(k)}{gap}:{gap}{v}{gap}" for k, v in sources.items())

    document = parse_object(f"{gap}{{{members}{gap}}}{gap}".encode())

    assert document.sources == sources
    for name, source in sources.items():
        written = dumps(Verbatim(source))
        assert written.isascii()
        assert json.loads(written) == value[name]


@given(awkward_text, st.sampled_from([("[%s,", "]"), ("{%s:", "}")]))
def test_nesting_stops_after_exactly_100_levels_whatever_strings_hold(text, brackets):
    opening, closing = brackets[0] % json.dumps(text), brackets[1]

    def nested(depth):
        return f'{{"a":{opening * (depth - 1)}0{closing * (depth - 1)},"b":[[]]}}'.encode()

    assert parse_object(nested(100)).members == json.loads(nested(100))
    with pytest.raises(InvalidJsonError, match="deeper than 100"):
        parse_object(nested(101))


def test_many_shallow_brackets_are_not_nesting():
    value = {"wide": [[{}]] * 200, "text": "[{" * 200}

    assert parse_object(json.dumps(value).encode()).members == value


@pytest.mark.parametrize(
    ("number", "huge"),
    [
        *[(n, False) for n in ("1.50", "0.700", "1.2E+2", "1e999", "-0", "-0.0", "120")],
        *[(str(n), False) for n in (2**63 - 1, -(2**63))],
        *[(str(n), True) for n in (2**63, -(2**63) - 1)],
        pytest.param("9" * 5000, True, id="5000 digits"),
    ],
)
def test_a_number_keeps_its_spelling(number, huge):
    text = f'{{"n":[{number}]}}'

    document = parse_object(text.encode())

    assert dumps(document.members) == text
    assert document.has_huge_integer is huge


def test_a_byte_order_mark_nul_and_lone_surrogates_are_accepted():
    text = '{"\\udc00":"\\u0000 \\ud800"}'

    assert dumps(parse_object(b"\xef\xbb\xbf" + text.encode()).members) == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'{"a":"Quixotewood\xff"}', "UTF-8 at byte 17"),
        (b'{"a":"\xed\xa0\x80"}', "UTF-8"),
        ('{"a":1}'.encode("utf-16"), "UTF-8"),
        (b'{"a":NaN}', "NaN"),
        (b'{"a":[-Infinity]}', "Infinity"),
        (b'{"a":\n Quixotewood}', "line 2, column 2"),
        (b'{"a":1,}', "name in double quotes"),
        (b"{} Quixotewood", "Extra data"),
        (b'["Quixotewood"]', "an object"),
        (b"", "an object"),
        pytest.param(b'{"a":' + b"[" * 10**6, "deeper", id="a million brackets"),
    ],
)
def test_a_refusal_names_the_cause_and_quotes_nothing(data, cause):
    with pytest.raises(InvalidJsonError, match=cause) as refusal:
        parse_object(data)

    assert "Quixotewood" not in str(refusal.value)


@pytest.mark.parametrize("item", [b"0", b"1.0", b'"[,:{"', b'"\\\\"', b'"\\","'])
def test_values_are_counted_outside_strings_however_long_the_text(item):
    def holding(count):
        return b'{"a":[' + b",".join([item] * (count - 2)) + b"]}"

    assert len(jsontext.parse_members(holding(100_000), 100_000)["a"]) == 100_000 - 2
    with pytest.raises(InvalidJsonError, match="at most 100000 names and values"):
        jsontext.parse_members(holding(100_001), 100_000)


@pytest.mark.parametrize("shift", range(4))
def test_a_large_text_means_the_same_when_it_is_held_in_ascii(shift):
    note = "x" * shift + ("\N{STETHOSCOPE}\\\N{EURO SIGN}" + "x" * 8) * 70_000
    data = json.dumps({"note": note}, ensure_ascii=False).encode("utf-8-sig")

    document = parse_object(data)

    assert document.members["note"] == json.loads(document.sources["note"]) == note
    assert document.sources["note"].isascii()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [(b'\\\xc3\xa9"}', "escape"), (b'\xff"}', "byte 1048582"), (b"\xc3", "byte 1048582")],
)
def test_a_large_text_is_judged_as_strictly_as_a_small_one(ending, cause):
    with pytest.raises(InvalidJsonError, match=cause):
        parse_object(b'{"a":"' + b"x" * 2**20 + ending)


NUMBERS = ["-0", "-0.0", "-1", "1.50", "1E400", str(2**63 - 1), str(2**63), str(-(2**63) - 1)]
STRINGS = ['"\\ud800"', '"\\udc00x"', '"\\ud83d\\ude00"', '"\\u0000"', '"\t"', '"\x7f"', '"\\/"']


@given(
    st.lists(st.tuples(st.sampled_from("aab"), st.sampled_from(NUMBERS + STRINGS)), max_size=3),
    st.sampled_from(["", " ", "\r\n\t"]),
    st.sampled_from(["%s", "[%s]", '{"n":%s}']),
)
def test_the_compiled_parser_reads_what_pythons_reads(members, gap, around):
    listed = ",".join(f'"{name}":{around % (value + gap)}' for name, value in members)
    data = f"{{{listed}}}".encode()

    def outcome():
        try:
            return repr((parse_object(data), parse_members(data)))
        except InvalidJsonError as error:
            return str(error)

    compiled = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jsontext, "_compiled_members", lambda _: None)
        assert outcome() == compiled
