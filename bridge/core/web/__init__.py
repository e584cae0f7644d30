"""HTTP plumbing: declared endpoints, errors, bodies, paging and the OpenAPI document."""
