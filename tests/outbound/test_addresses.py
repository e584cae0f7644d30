"""Which addresses and URLs may be sent to. Nothing here touches a network."""

from ipaddress import IPv6Address, ip_address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.outbound.engine.addresses import RefusedTargetError, is_allowed, parse_url, resolve

NOT_PUBLIC = {
    "private": "10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 fc00::1 fd12::1 fec0::1",
    "loopback": "127.0.0.1 127.255.255.254 ::1",
    "unspecified": "0.0.0.0 0.1.2.3 ::",
    "link-local": "169.254.0.1 169.254.255.254 fe80::1",
    "multicast": "224.0.0.1 233.1.1.1 239.255.255.255 ff02::1 ff0e::1",
    "carrier-grade NAT": "100.64.0.1 100.127.255.255",
    "reserved": "240.0.0.1 255.255.255.255 192.0.0.9 192.88.99.1 198.18.0.1 100::1",
    "documentation": "192.0.2.1 203.0.113.1 2001:db8::1 3fff::1",
}


@pytest.mark.parametrize("sort", NOT_PUBLIC)
def test_an_address_that_is_not_public_is_refused(sort):
    assert [text for text in NOT_PUBLIC[sort].split() if is_allowed(ip_address(text), [])] == []


def test_public_addresses_pass_right_up_to_the_edges():
    public = ["9.255.255.255", "11.0.0.0", "100.128.0.0", "172.32.0.0", "223.1.1.1", "2600::1"]
    assert [text for text in public if not is_allowed(ip_address(text), [])] == []


@given(st.ip_addresses(v=4))
def test_ipv4_inside_ipv6_is_refused_even_if_the_ipv4_is_allowed(inner):
    # Mapped, compatible, translated, NAT64 and local NAT64; then 6to4 and Teredo.
    prefixes = ("::ffff:", "::", "::ffff:0:", "64:ff9b::", "64:ff9b:1::")
    forms = [IPv6Address(f"{prefix}{inner}") for prefix in prefixes]
    forms.append(IPv6Address(0x2002 << 112 | int(inner) << 80))
    forms.append(IPv6Address(0x2001 << 112 | int(inner) ^ 0xFFFFFFFF))

    assert [form for form in forms if is_allowed(form, [ip_network(inner)])] == []


def test_the_allow_list_admits_its_networks_and_no_neighbour():
    allowed = [ip_network("10.1.0.0/16"), ip_network("fd00:1::/32")]
    verdicts = {"10.1.2.3": True, "10.2.0.0": False, "fd00:1::5": True, "fd00:2::5": False}

    assert {text: is_allowed(ip_address(text), allowed) for text in verdicts} == verdicts


async def test_one_private_address_among_public_ones_refuses_the_name():
    async def lookup(_host):
        return ["11.0.0.1", "10.0.0.1"]

    with pytest.raises(RefusedTargetError, match="BRIDGE_OUTBOUND_ALLOW_CIDRS"):
        await resolve("mixed.test", lookup, [])


def test_a_bad_url_is_refused_with_its_cause_and_without_being_quoted():
    odd_hosts = "2130706433 0x7f000001 0X7F.1 017700000001 0177.0.0.1 127.1 127.0.0.1. a..test"
    refusals = {
        "https://": ["http://a.test/token", "a.test/token", "//a.test/token"],
        "user name": ["https://me:token@a.test", "https://a.test@b.test/token", "https://@a.test"],
        "usual form": [
            *(f"https://{host}/token" for host in odd_hosts.split()),
            *("https://[2600::1%25eth0]/", "https://a.test:0/", f"https://{'a' * 64}.test/"),
        ],
        "valid URL": [
            "https://a.test:99999/token",
            "https://[::1/token",
            "https://[]@",
            "https://xn--",
        ],
        "2048": ["https://a.test/\r\ntoken", "https://a.test\\@b.test", "https://a/" + "x" * 2048],
    }
    for cause, urls in refusals.items():
        for url in urls:
            with pytest.raises(RefusedTargetError, match=cause) as refusal:
                parse_url(url)
            assert "token" not in str(refusal.value)


def test_hosts_are_normalised_before_they_are_judged():
    assert parse_url("https://\uff11\uff12\uff17.0.0.1/").raw_host == "127.0.0.1"
    assert parse_url("HTTPS://Bücher.Test./").raw_host == "xn--bcher-kva.test."
    assert parse_url("https://[2600:0::1]:8443").raw_host == "2600::1"


@given(st.text("a1x.:@[]%/?#é\u2100", max_size=12))
def test_any_text_is_a_url_or_a_refusal(text):
    try:
        url = parse_url(f"https://{text}")
    except RefusedTargetError:
        return
    assert parse_url(str(url)) == url
