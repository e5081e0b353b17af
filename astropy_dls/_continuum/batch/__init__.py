"""Jobs run in chunks, on several cores or on dask. Start with `schedule`."""
