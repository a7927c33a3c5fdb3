"""What only files of format versions 1 and 2 need."""
