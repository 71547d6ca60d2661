"""Reading tables as people and programs write them: formats, headers, times and numbers."""
