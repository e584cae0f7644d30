"""Ports on the loopback interface, the only one that the local stack listens on."""

import socket
from contextlib import closing
from http.client import HTTPConnection, HTTPException

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


def is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def answers(port: int, path: str, headers: dict[str, str] | None = None) -> bool:
    """Whether a GET gets 200. No proxy is ever asked."""
    with closing(HTTPConnection(LOOPBACK, port, timeout=2)) as connection:
        try:
            connection.request("GET", path, headers=headers or {})
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
