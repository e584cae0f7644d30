"""The OpenAPI document of a set of declared endpoints."""

import inspect
import re
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from bridge.core.web.api import Api, Endpoint
from bridge.core.web.replies import ErrorReply

_Use = tuple[type[BaseModel], JsonSchemaMode]


def openapi_document(apis: Sequence[Api[Any]]) -> dict[str, Any]:
    uses: list[_Use] = [(ErrorReply, "serialization")]
    for endpoint in (endpoint for api in apis for endpoint in api.endpoints):
        uses.append((endpoint.error_model, "serialization"))
        if endpoint.body:
            uses.append((endpoint.body, "validation"))
        if endpoint.returns and issubclass(endpoint.returns, BaseModel):
            uses.append((endpoint.returns, "serialization"))
    references, schemas = models_json_schema(uses, ref_template="#/components/schemas/{model}")
    paths: dict[str, dict[str, Any]] = {}
    for api in apis:
        for endpoint in api.endpoints:
            operation = {"tags": [api.tag], **_operation(endpoint, references)}
            paths.setdefault(endpoint.path, {})[endpoint.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "canvas-bridge", "version": version("canvas-bridge")},
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"jwt": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}},
        },
    }


def _operation(endpoint: Endpoint[Any], references: dict[Any, Any]) -> dict[str, Any]:
    def content(model: type | None, mode: JsonSchemaMode) -> dict[str, Any]:
        if model is str:
            return {"content": {"text/plain": {"schema": {"type": "string"}}}}
        schema = references[model, mode] if model else {"type": "object"}
        return {"content": {"application/json": {"schema": schema}}}

    summary, _, description = (inspect.getdoc(endpoint.view) or "").partition("\n\n")
    in_path = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"{(\w+)}", endpoint.path)
    ]
    responses = {
        str(status): {"description": HTTPStatus(status).phrase}
        | ({} if status == HTTPStatus.NO_CONTENT else content(endpoint.returns, "serialization"))
        for status in endpoint.statuses
    }
    failure = content(endpoint.error_model, "serialization")
    for status, cause in sorted(_errors(endpoint).items()):
        responses[str(status)] = {"description": cause, **failure}
    # The server gives this before any view can put it in a shape of its own.
    too_large = "There are too many headers, or they and the URL are too large."
    responses["431"] = {"description": too_large, **content(ErrorReply, "serialization")}
    operation = {
        "operationId": endpoint.name,
        "summary": summary,
        "description": description,
        "parameters": [*in_path, *endpoint.parameters],
        "security": [{"jwt": [role.value]} for role in sorted(endpoint.roles)],
        "requestBody": endpoint.body and {"required": True, **content(endpoint.body, "validation")},
        "responses": responses,
    }
    return {name: value for name, value in operation.items() if value}


def _errors(endpoint: Endpoint[Any]) -> dict[int, str]:
    if endpoint.method == "OPTIONS":
        return dict(endpoint.errors)
    errors = {503: "The process is full, or something that it needs is away. See `Retry-After`."}
    if endpoint.roles:
        errors |= {401: "The token is missing or not valid.", 403: "The token lacks the role."}
    if any(parameter["in"] == "query" for parameter in endpoint.parameters):
        errors[400] = "A query parameter is unknown or has an unusable value."
    if endpoint.body:
        errors |= {
            400: "The body is not a JSON object.",
            408: "The body arrived too slowly.",
            413: "The body is too large.",
        }
    if "{" in endpoint.path:
        errors[404] = "There is no such item."
    return errors | dict(endpoint.errors)
