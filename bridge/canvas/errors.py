"""What a call to Canvas can end in. Canvas's own words quote patient data, so none is kept."""

from bridge.core.errors import BridgeError


class CanvasError(BridgeError):
    def __init__(
        self, message: str, status: int | None = None, retry_after_seconds: float | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after_seconds = retry_after_seconds


class CanvasNotFoundError(CanvasError):
    """The resource does not exist."""


class CanvasValidationError(CanvasError):
    """Canvas refuses the request as it stands."""


class CanvasConflictError(CanvasError):
    """Somebody else's write came first."""


class CanvasAuthError(CanvasError):
    """Our credentials, or our address, are not accepted."""


class CanvasTransientError(CanvasError):
    """No answer, a 5xx, or an answer that is not from Canvas's API."""


class CanvasRateLimitError(CanvasError):
    """Canvas, or the firewall before it, asks us to slow down."""
