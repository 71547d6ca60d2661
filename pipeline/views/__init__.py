"""InfluxDB and the records topic. They follow the ledger, which never waits for them."""
