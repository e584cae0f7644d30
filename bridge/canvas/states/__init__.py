"""What has been published of each resource: the ingress writes it, reconciliation compares."""
