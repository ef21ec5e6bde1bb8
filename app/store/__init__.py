"""Everything the service keeps, in one SQLite or PostgreSQL database.

Most functions here take a connection, so that a caller can join several of them in one transaction
of `Database.write`.
"""
