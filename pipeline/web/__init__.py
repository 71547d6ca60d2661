"""`welltally serve`: the HTTP API and the console. The rules are in `pipeline/accounts/`."""
