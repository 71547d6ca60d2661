"""Field sheets for provings and waterdraws, and the reports that they give."""
