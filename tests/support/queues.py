"""The emulator's bus and queues, from the outside."""

import json
import uuid

import httpx

from bridge.core.aws.topology import Subscription
from tests.support.bridge import PLAIN_HTTP
from tests.support.plain_aws import provision_quickly
from tests.support.waiting import eventually


class Queue:
    def __init__(self, sqs, url):
        self.sqs = sqs
        self.url = url
        self.received = []

    @classmethod
    async def named(cls, aws, name):
        sqs = await aws.client("sqs")
        return cls(sqs, (await sqs.get_queue_url(QueueName=name))["QueueUrl"])

    @classmethod
    async def subscribed(cls, aws, pattern):
        """A new queue that a rule with this pattern feeds."""
        name = f"subscriber-{uuid.uuid4().hex}"
        await provision_quickly([Subscription(name, pattern)])
        return await cls.named(aws, name)

    async def send(self, body):
        text = body if isinstance(body, str) else json.dumps(body)
        await self.sqs.send_message(QueueUrl=self.url, MessageBody=text)

    async def drain(self):
        """Every event received so far, with those that are waiting now."""
        while True:
            reply = await self.sqs.receive_message(
                QueueUrl=self.url, MaxNumberOfMessages=10, VisibilityTimeout=3600
            )
            if not reply.get("Messages"):
                return self.received
            self.received += [json.loads(message["Body"]) for message in reply["Messages"]]

    async def events(self, count):
        """Wait until at least that many have been received."""

        async def enough():
            return len(await self.drain()) >= count

        await eventually(enough)
        return self.received

    async def depth(self):
        """Messages not yet acknowledged, visible or not."""
        names = ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"]
        reply = await self.sqs.get_queue_attributes(QueueUrl=self.url, AttributeNames=names)
        return sum(int(reply["Attributes"][name]) for name in names)

    async def is_empty(self):
        return await self.depth() == 0


def call_sqs(endpoint, action, **request):
    """One call to an emulator that is not the tests' own."""
    headers = {"X-Amz-Target": f"AmazonSQS.{action}", "Content-Type": "application/x-amz-json-1.0"}
    reply = httpx.post(endpoint, content=json.dumps(request), headers=headers, **PLAIN_HTTP)
    return reply.raise_for_status().json()
