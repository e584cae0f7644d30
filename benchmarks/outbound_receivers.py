"""Ten TLS endpoints with a fixed latency. On `--port`, plain HTTP lists them and hangs the last."""

import asyncio
import ssl
from pathlib import Path

import click
import trustme
import uvloop
from aiohttp import web

from bridge.local.ports import LOOPBACK

ENDPOINTS = 10


async def serve(port: int, ca_file: Path, latency: float) -> None:
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(str(ca_file))
    authority.issue_cert(LOOPBACK).configure_cert(tls)
    last_is_healthy = asyncio.Event()
    last_is_healthy.set()

    async def receive(request: web.BaseRequest) -> web.Response:
        await request.read()
        if request.path == f"/{ENDPOINTS - 1}":
            await last_is_healthy.wait()
        await asyncio.sleep(latency)
        return web.Response()

    async def control(request: web.BaseRequest) -> web.Response:
        if request.path == "/hang":
            last_is_healthy.clear()
        else:
            last_is_healthy.set()
        return web.json_response(urls)

    endpoints, controls = (
        web.ServerRunner(web.Server(handler, access_log=None)) for handler in (receive, control)
    )
    await endpoints.setup()
    for _ in range(ENDPOINTS):
        await web.TCPSite(endpoints, LOOPBACK, 0, ssl_context=tls).start()
    urls = [f"https://{host}:{at}/{n}" for n, (host, at) in enumerate(endpoints.addresses)]
    await controls.setup()
    await web.TCPSite(controls, LOOPBACK, port).start()
    await asyncio.Event().wait()


@click.command(help=__doc__)
@click.option("--port", type=int, required=True)
@click.option("--ca-file", type=Path, required=True)
@click.option("--latency", type=float, required=True)
def main(port: int, ca_file: Path, latency: float) -> None:
    uvloop.run(serve(port, ca_file, latency))


if __name__ == "__main__":
    main()
