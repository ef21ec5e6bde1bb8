"""Fits as durable jobs. This is the only package that imports DBOS.

    queue -> worker -> run -> supervisor -> child -> hetgp.Model

DBOS hands each job to one worker with a free slot. The job's own row (`app.store.jobs`) says what
became of it. Nothing is imported here, because a fit's process needs only `child` and `tasks`.
"""
