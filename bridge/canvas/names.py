"""Events that carry no news, and exist to show that a path is open."""

# From the plugin, as a webhook. It is captured and never published.
HEARTBEAT = "Plugin.heartbeat"
# From the bridge to itself, through outbox, bus, rule and sync queue.
CANARY = "bridge.canary"
