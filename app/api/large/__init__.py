"""Large requests, each answered by a child process that has the same routes.

    middleware -> admission -> pool -> channel -> child -> the route

`app.workload` says which requests are large.
"""
