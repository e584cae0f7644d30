"""One operation of an AWS JSON API, for a caller that makes thousands of calls a second.

botocore validates, resolves the endpoint, builds a user agent and runs a dozen hooks on every call.
Here it does so once. Later calls reuse that request's address and headers, and go through the same
client's signer and connections, so credentials, proxies and certificates work as for any other.
"""

import json
from typing import Any, NamedTuple

import msgspec
from botocore import xform_name
from botocore.awsrequest import AWSRequest
from botocore.exceptions import ClientError
from botocore.parsers import create_parser

from bridge.core.aws import Aws


class _Pattern(NamedTuple):
    url: str
    headers: dict[str, str]
    context: dict[str, Any]
    signer: Any


class Operation:
    """Parameters and replies must be plain JSON, and no parameter may choose the endpoint."""

    def __init__(self, aws: Aws, service: str, name: str) -> None:
        self._aws = aws
        self._service = service
        self._name = name
        self._pattern: _Pattern | None = None

    async def __call__(self, **parameters: object) -> Any:
        """Raises botocore's errors, and a plain ClientError for a refusal."""
        client = await self._aws.client(self._service)
        if self._pattern is None:
            return await self._call_and_learn(client, parameters)
        url, headers, context, signer = self._pattern
        # With botocore's spaces, so that a test can compare the two requests byte for byte.
        body = msgspec.json.format(msgspec.json.encode(parameters), indent=0)
        request = AWSRequest("POST", url, headers, body)
        request.context.update(context)
        await signer.sign(self._name, request)
        # The one private name. aioboto3 pins aiobotocore's version, and the tests go through it.
        response = await client._endpoint.http_session.send(request.prepare())
        content = await response.content
        if response.status_code >= 300:
            reply = {"status_code": response.status_code, "headers": response.headers}
            parsed = create_parser("json").parse(reply | {"body": content}, None)
            raise ClientError(parsed, self._name)
        return json.loads(content)  # msgspec would refuse a whole reply for one lone surrogate.

    async def _call_and_learn(self, client: Any, parameters: dict[str, object]) -> Any:
        def learn(model: Any, params: Any, context: Any, request_signer: Any, **_: object) -> None:
            if model.name == self._name:
                headers = dict(params["headers"])
                self._pattern = _Pattern(params["url"], headers, dict(context), request_signer)

        client.meta.events.register_last("before-call", learn)
        try:
            return await getattr(client, xform_name(self._name))(**parameters)
        finally:
            client.meta.events.unregister("before-call", learn)
