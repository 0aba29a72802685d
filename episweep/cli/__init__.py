"""The command line: arguments in, summaries out."""
