"""Sources of raw samples, and the collector that merges them into a site's stream."""
