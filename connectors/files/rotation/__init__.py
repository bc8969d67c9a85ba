"""Following a log through the files that its rotation makes."""
