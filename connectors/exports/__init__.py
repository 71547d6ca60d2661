"""Tables for accounting and auditors, and the files that they are written as."""
