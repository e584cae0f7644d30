"""Stacks that start at the same moment do not meet on a port."""

import os
import socket

import pytest

from bridge.local.ports import LOOPBACK, free_port, reserve_port
from bridge.local.process import LocalStackError
from bridge.local.service import run_service


def test_only_one_stack_gets_the_usual_port_although_neither_listens_yet():
    usual = free_port()

    with reserve_port(None, usual) as first, reserve_port(None, usual) as second:
        assert first == usual != second
        socket.create_server((LOOPBACK, first)).close()

    with reserve_port(None, usual) as later:
        assert later == usual


def test_a_port_that_another_stack_has_reserved_is_refused_by_name():
    with (
        reserve_port(None, free_port()) as port,
        pytest.raises(LocalStackError, match=f"port {port} is in use"),
        reserve_port(port, free_port()),
    ):
        pass


async def test_a_port_that_is_taken_while_the_stack_starts_is_named(environment, tmp_path):
    with socket.create_server((LOOPBACK, 0)) as busy:
        port = busy.getsockname()[1]

        with pytest.raises(LocalStackError, match=f"port {port} is in use"):
            async with run_service(port, os.environ, tmp_path / "bridge.log", "a token"):
                pass
