"""One file a resource: parse the request, call the library, reply."""
