import pytest

from bridge.local import postgres, programs, temporal
from bridge.local.postgres import WHEEL_INSTALLATION, EmbeddedPostgres
from bridge.local.temporal import TemporalServer


@pytest.fixture(autouse=True)
def _nothing_installed(monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "_IN_THE_ENVIRONMENT", tmp_path / "environment")
    monkeypatch.setattr(postgres, "_DEBIAN", tmp_path / "debian")
    monkeypatch.setenv("PATH", f"{tmp_path / 'first'}:{tmp_path / 'second'}")
    # Without their caches, which the other tests share.
    monkeypatch.setattr(postgres, "_programs", postgres._programs.__wrapped__)
    monkeypatch.setattr(temporal, "_executable", temporal._executable.__wrapped__)


def install(program, says):
    program.parent.mkdir(exist_ok=True)
    program.write_text(f"#!/bin/sh\necho '{says}'\n")
    program.chmod(0o755)
    return program


def install_postgres(directory, version):
    install(directory / "initdb", f"initdb (PostgreSQL) {version}")
    return install(directory / "postgres", f"postgres (PostgreSQL) {version}")


@pytest.mark.parametrize(
    ("versions", "chosen"),
    [
        ({"environment": "16.14", "first": "16.2", "debian": "16.4"}, "environment"),
        ({"first": "17.1", "second": "16.2", "debian": "16.4"}, "second"),
        ({"first": "15.16", "debian": "16.4 (Debian 16.4-1)"}, "debian"),
    ],
)
def test_takes_the_first_postgres_of_the_right_version(tmp_path, versions, chosen):
    for directory, version in versions.items():
        install_postgres(tmp_path / directory, version)
    assert EmbeddedPostgres(tmp_path).binary("initdb") == tmp_path / chosen / "initdb"


def test_finds_the_companions_of_a_linked_server(tmp_path):
    (tmp_path / "first").mkdir()
    (tmp_path / "first" / "postgres").symlink_to(install_postgres(tmp_path / "cellar", "16.4"))
    assert EmbeddedPostgres(tmp_path).binary("initdb") == tmp_path / "cellar" / "initdb"


def test_passes_over_a_program_that_cannot_run(tmp_path):
    install_postgres(tmp_path / "first", "16.4").write_bytes(b"\x7fELF for another machine")
    working = install_postgres(tmp_path / "second", "16.4")
    assert EmbeddedPostgres(tmp_path).binary("postgres") == working


def test_passes_over_a_shim_that_needs_the_users_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("CHOSEN_VERSION", "16.4")
    shim = install_postgres(tmp_path / "first", "16.4")
    shim.write_text('#!/bin/sh\necho "postgres (PostgreSQL) ${CHOSEN_VERSION:?}"\n')
    working = install_postgres(tmp_path / "second", "16.4")
    assert EmbeddedPostgres(tmp_path).binary("postgres") == working


def test_never_runs_a_program_from_the_working_directory(monkeypatch, tmp_path):
    install(tmp_path / "here" / "server", "1.0")
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("PATH", ".:")
    assert programs.find("server", "1.0") is None


@pytest.mark.parametrize(
    ("server", "taken"), [("1.31.0", True), ("1.40.2", True), ("1.4.0", False)]
)
def test_takes_only_a_recent_temporal(tmp_path, server, taken):
    says = f"temporal version 0.0.0-DEV (Server {server}, UI 2.49.1)"
    program = install(tmp_path / "first" / "temporal", says)
    assert (temporal._executable() == program) is taken


def test_with_nothing_installed_the_copies_in_the_wheels_run(tmp_path):
    with EmbeddedPostgres(tmp_path / "postgres") as server, TemporalServer(tmp_path / "t") as other:
        assert server.binary("postgres").is_relative_to(WHEEL_INSTALLATION[0])
        assert other._answers()
