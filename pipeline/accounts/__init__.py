"""Keeping the books: storing outputs, correcting them, closing months and verifying it all."""
