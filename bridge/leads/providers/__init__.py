"""One file for each provider, and one line here."""

from bridge.leads.providers.provider import Provider

_ALL: list[Provider] = []

PROVIDERS = {provider.name: provider for provider in _ALL}
