"""From bytes to records, one module for each syntax. Nothing here guesses."""
