"""Tables that are not yet one row for each series and time."""
