"""Stands in for `Aws` where a fixture sets the emulator up, in a fifth of botocore's time."""

import os

import aiohttp
from botocore.exceptions import ClientError

from bridge.core.aws.topology import provision
from bridge.core.config.settings import AwsSettings

# By service: its endpoint's variable, the start of its targets, and its version of the protocol.
_SERVICES = {
    "events": ("AWS_ENDPOINT_URL_EVENTBRIDGE", "AWSEvents", "1.1"),
    "sqs": ("AWS_ENDPOINT_URL_SQS", "AmazonSQS", "1.0"),
}


async def provision_quickly(subscriptions):
    async with aiohttp.ClientSession() as session:
        await provision(_PlainAws(session), AwsSettings(), subscriptions)


class _PlainAws:
    def __init__(self, session):
        self._session = session

    async def client(self, service):
        return _PlainClient(self._session, *_SERVICES[service])


class _PlainClient:
    def __init__(self, session, variable, target, version):
        self._session = session
        self._url = os.environ[variable]
        self._target = target
        self._content_type = f"application/x-amz-json-{version}"

    def __getattr__(self, method):
        action = method.title().replace("_", "")
        headers = {"X-Amz-Target": f"{self._target}.{action}", "Content-Type": self._content_type}

        async def call(**request):
            async with self._session.post(self._url, json=request, headers=headers) as reply:
                answer = await reply.json(content_type=None) or {}
            if not reply.ok:
                raise ClientError({"Error": {"Code": answer["__type"]}}, action)
            return answer

        return call
