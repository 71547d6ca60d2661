"""From a window of values to each meter run's periods, records, hours, days and months."""
