"""What a tenant's secrets are called in Secrets Manager.

No prefix begins another and no slug holds `_`, so a name belongs to one tenant and purpose.
"""


def token(tenant: str) -> str:
    return f"WEBHOOK_TOKEN_{tenant}"


def signing_secret(tenant: str, provider: str) -> str:
    return f"WEBHOOK_SECRET_{tenant}_{provider}"


def verify_token(tenant: str, provider: str) -> str:
    return f"WEBHOOK_VERIFY_TOKEN_{tenant}_{provider}"


def api_token(tenant: str, provider: str) -> str:
    return f"WEBHOOK_API_TOKEN_{tenant}_{provider}"
