"""Reads a Baileys event: a message, a change to an earlier one, or noise; and the chat's JIDs."""

import re
from typing import Any, NamedTuple

from bridge.core.formats.jsontext import clean, object_at, objects
from bridge.whatsapp.contracts import MAX_TEXT_LENGTH, ChangeKind, WhatsAppMessageIn

_NOT_CONTENT = frozenset(
    {"encReactionMessage", "pollUpdateMessage", "protocolMessage", "reactionMessage"}
)
# Baileys attaches these to other content. They do not make an event a real message.
_COMPANIONS = frozenset({"messageContextInfo", "senderKeyDistributionMessage"})
_WRAPPERS = (
    "documentWithCaptionMessage",
    "editedMessage",
    "ephemeralMessage",
    "viewOnceMessage",
    "viewOnceMessageV2",
    "viewOnceMessageV2Extension",
)
_NOISE_TYPES = _NOT_CONTENT | {"senderKeyDistributionMessage", "reaction", "protocol", "ciphertext"}
# Protobuf's enums are serialised by name or by number.
_PROTOCOL_CHANGES: dict[str, ChangeKind] = {"REVOKE": "deleted", "0": "deleted"}
_PROTOCOL_CHANGES |= {"MESSAGE_EDIT": "edited", "14": "edited"}
_DELETION_STUBS = ("REVOKE", "1")
_SENDER_MEMBERS = ("participant", "participantAlt", "participantPn", "senderPn")
_PERSON_JID = re.compile(r"([0-9]+)(?:[:_][0-9]+)*@(s\.whatsapp\.net|c\.us|lid|hosted\.lid)")


class MessageChange(NamedTuple):
    kind: ChangeKind
    message_id: str  # Of the message that is changed.
    text: str | None  # Its new text.


class ChatJids(NamedTuple):
    """The two addresses of one person, without a device's suffix."""

    phone: str | None
    lid: str | None


def is_noise(raw_payload: dict[str, Any] | None, message_id: str | None) -> bool:
    """True for a reaction, a protocol message or a stub. When in doubt, a message is kept.

    Collectors pass a whole `messages.upsert` event, one of its messages, or just a `type`.
    """
    return bool(raw_payload) and all(map(_is_noise, _events(raw_payload, message_id)))


def change_in(message: WhatsAppMessageIn) -> MessageChange | None:
    """The edit or deletion that it reports, by `messages.upsert` or by `messages.update`."""
    events = _events(message.raw_payload, message.message_id)
    if len(events) != 1:
        return None
    event = events[0] | object_at(events[0], "update")
    kind: ChangeKind | None = None
    target, content = _id_of(events[0]) or message.message_id, object_at(event, "message")
    if not content and str(event.get("messageStubType")) in _DELETION_STUBS:
        kind = "deleted"
    while inner := _unwrapped(content):
        kind, content = "edited" if object_at(content, "editedMessage") else kind, inner
    if protocol := object_at(content, "protocolMessage"):
        kind, target = _PROTOCOL_CHANGES.get(str(protocol.get("type"))), _id_of(protocol)
        content = object_at(protocol, "editedMessage")
    if not (kind and target and isinstance(target, str)):
        return None
    text = (_text_in(content) or message.text) if kind == "edited" else None
    return MessageChange(kind, clean(target)[:MAX_TEXT_LENGTH], text)


def jids_of(message: WhatsAppMessageIn) -> ChatJids:
    """Both are None unless the chat is with one person."""
    own = _PERSON_JID.fullmatch((message.platform_id or "").strip())
    if own is None:
        return ChatJids(None, None)
    found = [own]
    for event in _events(message.raw_payload, message.message_id):
        key = object_at(event, "key")
        # Baileys 6 names the sender, who for an outgoing message is not the chat's person.
        senders = () if key.get("fromMe") else ("senderPn", "senderLid")
        jids = (key.get(name) for name in ("remoteJid", "remoteJidAlt", *senders))
        named = [jid for one in jids if (jid := _PERSON_JID.fullmatch(str(one)))]
        if any(jid[1] == own[1] for jid in named):
            found += named
    phone = next((f"{jid[1]}@{jid[2]}" for jid in found if not jid[2].endswith("lid")), None)
    lid = next((f"{jid[1]}@{jid[2]}" for jid in found if jid[2].endswith("lid")), None)
    return ChatJids(phone, lid)


def senders_of(message: WhatsAppMessageIn) -> list[str]:
    """The JIDs by which the Baileys event names its sender. Any may be a LID."""
    found, events = [], _events(message.raw_payload, message.message_id)
    for event in events:
        key = object_at(event, "key")
        if len(events) == 1 or key.get("remoteJid") == message.platform_id:
            found += [event.get("participant"), *map(key.get, _SENDER_MEMBERS)]
    return [jid for jid in found if isinstance(jid, str)]


def is_ours(message: WhatsAppMessageIn) -> bool:
    events = _events(message.raw_payload, message.message_id)
    return bool(message.is_outgoing) or any(object_at(e, "key").get("fromMe") for e in events)


def _events(raw_payload: dict[str, Any] | None, message_id: str | None) -> list[dict[str, Any]]:
    """Those that could be this message."""
    if not raw_payload:
        return []
    events = objects(raw_payload, "messages")
    own = [event for event in events if message_id and _id_of(event) == message_id]
    return own or list(events) or [raw_payload]


def _id_of(event: dict[str, Any]) -> object:
    return object_at(event, "key").get("id")


def _text_in(content: dict[str, Any]) -> str | None:
    parts = [object_at(content, name) for name in content]
    texts = [content.get("conversation"), *(p.get("text") or p.get("caption") for p in parts)]
    return next((clean(text)[:MAX_TEXT_LENGTH] for text in texts if isinstance(text, str)), None)


def _is_noise(event: dict[str, Any]) -> bool:
    content = event.get("message")
    if not isinstance(content, dict) or not content:
        named = (event.get("type"), event.get("messageType"))
        return (
            bool(event.get("messageStubType"))
            or any(isinstance(name, str) and name in _NOISE_TYPES for name in named)
            or any(event.get(name) for name in _NOT_CONTENT)
        )
    while inner := _unwrapped(content):
        content = inner
    kinds = {name for name, value in content.items() if value is not None}
    return bool(kinds - {"messageContextInfo"}) and kinds <= _NOT_CONTENT | _COMPANIONS


def _unwrapped(content: dict[str, Any]) -> dict[str, Any] | None:
    for name in _WRAPPERS:
        if isinstance(wrapper := content.get(name), dict):
            return inner if isinstance(inner := wrapper.get("message"), dict) else None
    return None
