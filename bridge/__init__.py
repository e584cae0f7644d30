"""A durable gateway between Canvas Medical and Amazon EventBridge."""
