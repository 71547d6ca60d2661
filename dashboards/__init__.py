"""Grafana dashboards and alert rules as code, and the HTML reports."""
