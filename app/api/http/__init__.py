"""What all routes share: keys, errors, replies, ETags, metrics and the OpenAPI document."""
