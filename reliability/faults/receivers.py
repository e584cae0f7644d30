"""Customers' HTTPS endpoints, under a certificate authority of their own."""

import ssl
from pathlib import Path

import trustme
from aiohttp import web

from bridge.local.ports import LOOPBACK
from reliability.checker.records import Delivery
from reliability.faults.traps import Point, Traps


class Receivers:
    def __init__(self, traps: Traps, ca_file: Path) -> None:
        self.deliveries: list[Delivery] = []
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._traps = traps
        authority = trustme.CA()
        authority.cert_pem.write_to_path(ca_file)
        authority.issue_cert(LOOPBACK).configure_cert(self.tls)

    async def handle(self, request: web.BaseRequest) -> web.Response:
        body = await request.content.read()
        # Reports are never refused: their second retry would come after a quarter of an hour.
        event_id = request.headers.get("Saiva-Event-ID")
        if event_id is None and self._traps.effect(Point.DELIVERY, ""):
            return web.Response(status=500, body=body)
        event_id = event_id or request.headers["webhook-id"]
        self.deliveries.append(Delivery(request.path, event_id, body))
        return web.Response()
