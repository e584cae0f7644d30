"""Names that ingress, monitoring and the simulator must agree on."""

# From the plugin, as a webhook, to show that the path is open. Captured and never published.
HEARTBEAT = "Plugin.heartbeat"
