"""The domain: units, the site model, messages and the measurement standards."""
