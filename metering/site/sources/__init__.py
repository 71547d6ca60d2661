"""The `[sources]` table: one module for each kind of source."""
