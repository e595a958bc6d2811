"""Turn bytes into records, with one module for each syntax. Nothing here guesses."""
