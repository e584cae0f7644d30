import pytest

from bridge.local.environment import TUNING, UserEnvironment, load_secrets
from bridge.local.process import LocalStackError


@pytest.mark.parametrize(
    "name",
    [
        "AWS_PROFILE",
        "AWS_SESSION_TOKEN",
        "AWS_ENDPOINT_URL_SQS",
        "AWS_MAX_ATTEMPTS",
        "BRIDGE_DATABASE_URL",
        "bridge_database_url",
        "BRIDGE_ENCRYPTION_KEYS",
        "BRIDGE_CANVAS_WEBHOOK_SECRETS",
        "BRIDGE_EVENT_BUS",
        "BRIDGE_OIDC_ISSUER",
    ],
)
def test_what_could_reach_a_real_system_is_ignored(name):
    user = UserEnvironment.sort({name: "real", "HOME": "home"})
    assert (user.unrelated, user.overrides, user.ignored) == ({"HOME": "home"}, {}, [name])


@pytest.mark.parametrize(
    "name", [*TUNING, "BRIDGE_LOG_LEVEL", "BRIDGE_DATABASE_POOL_SIZE", "BRIDGE_TEMPORAL_ADDRESS"]
)
def test_tuning_is_obeyed(name):
    user = UserEnvironment.sort({name: "7"})
    assert user.overrides == {name: "7"}
    assert user.uses_simulator


@pytest.mark.parametrize("name", ["BRIDGE_CANVAS_FHIR_URL", "BRIDGE_CANVAS_TOKEN_URL"])
def test_an_exported_canvas_address_replaces_the_simulator(name):
    assert not UserEnvironment.sort({name: "https://canvas.example"}).uses_simulator
    assert UserEnvironment.sort({name: ""}).uses_simulator


def test_general_writes_are_open_on_the_simulator_but_closed_on_a_canvas_of_the_users_own():
    writable, own = "BRIDGE_CANVAS_WRITABLE_TYPES", {"BRIDGE_CANVAS_FHIR_URL": "https://a.example"}

    assert "Patient" in UserEnvironment.sort({}).settings[writable].split(",")
    assert writable not in UserEnvironment.sort(own).settings
    assert UserEnvironment.sort(own | {writable: "Task"}).settings[writable] == "Task"


@pytest.mark.parametrize("name", ["BRIDGE_CANVAS_REQUESTS_PER_SECOND", "BRIDGE_LEASE_SECONDS"])
def test_a_canvas_of_the_users_own_keeps_productions_rate_and_deadlines(name):
    assert name in UserEnvironment.sort({}).settings
    assert (
        name not in UserEnvironment.sort({"BRIDGE_CANVAS_FHIR_URL": "https://a.example"}).settings
    )


@pytest.mark.parametrize(
    ("exported", "expected"),
    [
        ({}, "127.0.0.1"),
        ({"NO_PROXY": "corp.example"}, "corp.example,127.0.0.1"),
        ({"no_proxy": "*"}, "*"),
    ],
)
def test_loopback_joins_the_users_own_proxy_exemptions(exported, expected):
    assert set(UserEnvironment.sort(exported).proxy_exemption.values()) == {expected}


def test_secrets_are_kept_and_differ_between_data_directories(tmp_path):
    first, other = load_secrets(tmp_path / "a"), load_secrets(tmp_path / "b")
    assert load_secrets(tmp_path / "a") == first
    assert {name for name in first if first[name] == other[name]} == {"BRIDGE_CANVAS_CLIENT_ID"}


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff", b'{"BRIDGE_HASH_KEY": 1}'])
def test_damaged_secrets_are_reported_and_never_replaced(tmp_path, content):
    path = tmp_path / "secrets.json"
    path.write_bytes(content)
    with pytest.raises(LocalStackError, match="is damaged"):
        load_secrets(path)
    assert path.read_bytes() == content


def test_a_shell_that_joined_a_stack_passes_on_only_what_the_user_chose():
    own = {"BRIDGE_MAX_ATTEMPTS": "3"}
    stack = TUNING | own | {"BRIDGE_CANVAS_FHIR_URL": "http://127.0.0.1:1", "AWS_REGION": "local"}
    shell = stack | UserEnvironment.sort(own).record_of_defaults(stack)

    user = UserEnvironment.sort(shell)
    assert (user.overrides, user.ignored, user.unrelated) == (own, [], {})
    changed = shell | {"BRIDGE_CANVAS_FHIR_URL": "https://canvas.example"}
    assert not UserEnvironment.sort(changed).uses_simulator
