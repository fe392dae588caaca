"""Pictures and tables of results: the live page, the report of a stored run, and exports."""
